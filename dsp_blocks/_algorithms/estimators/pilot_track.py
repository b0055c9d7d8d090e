"""The strongest baseline: pilots first, and then all that ``track`` gets from the data and the decoder."""

import math

import numpy as np

from dsp_blocks._algorithms.estimators.baselines import InterpolatedPilot, Pilot, shared_power
from dsp_blocks._algorithms.estimators.estimator import Estimator, Observation
from dsp_blocks._algorithms.gains import power_alone
from dsp_blocks._core import Array
from dsp_blocks._gains import SlowConstants
from dsp_blocks._parameters import Parameters
from dsp_blocks._parts import comb_of, downlink_ports, holes_of, second_try_of, slot_form
from dsp_blocks._receiver import Measurements, SecondTry, despread, piloted_fit


class PilotMeter:
    """Takes a user's number and its ``tones`` so far to measurements of its effective gain.

    On bare symbols the tones are the despread pilots, as one row.
    """

    def __init__(self, scenario: Parameters) -> None:
        self._comb, self._ports = comb_of(scenario) if scenario.ofdm else None, scenario.pilot_ports
        self._port, self._shared = downlink_ports(scenario), shared_power(scenario)
        self._power = power_alone(scenario).power.astype(float)

    def __call__(self, tones: Array, user: int) -> Measurements:
        tones, power = np.nan_to_num(tones), self._power[user]
        if self._comb:
            rows, variance = self._comb.rows[: len(tones)], self._comb.pattern.variance
            places, values = despread(self._comb.pattern, tones, self._port[user])
        else:
            rows, variance = np.array([-(self._ports + 1) / 2]), 1 / self._ports
            places, values = np.arange(tones.shape[1]), tones * math.sqrt(variance)
        return Measurements(rows, places, values * power**-0.5, (variance + self._shared[user]) / power)


class PilotTrack(Estimator):
    """Fits the gain to the pilots and the data together, from ``pilot``'s estimate and from ``track``'s."""

    name = "pilot-track"
    needs_samples = needs_pilots = needs_qam = follows_phase = tries_again = True
    uses_prior = False
    _first_kind: type[Estimator] = Pilot

    @classmethod
    def second_try(cls, scenario: Parameters) -> SecondTry:
        return second_try_of(scenario, PilotMeter(scenario))

    def __init__(self, scenario: Parameters, constants: SlowConstants) -> None:
        super().__init__(scenario, constants)
        self._first, self._measure = self._first_kind(scenario, constants), PilotMeter(scenario)
        self._form, self._holes = slot_form(scenario), holes_of(scenario)

    def estimate(self, seen: Observation, gain: Array) -> None:
        end, width = len(seen.samples), self._form.width
        first, self._noise = end - len(gain), np.empty(gain.shape, np.float32)
        for stop in range(first + width, end + width, width) if self.scenario.decide == "running" else [end]:
            stop = min(stop, end)
            found, noise = self._fit(seen, stop)
            gain[first - end :][: stop - first], self._noise[first - end :][: stop - first] = (
                found[first:],
                noise[first:],
            )
            first = stop

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        noise[:] = self._noise

    def _fit(self, seen: Observation, end: int) -> tuple[Array, Array]:
        """The gain and noise of the samples up to an ``end``, from them and from the pilots that have come by then."""
        samples, tones = seen.samples[:end], seen.pilot[None] if seen.tones is None else seen.tones[: self._known(end)]
        gain, noise = np.empty_like(samples), np.empty(samples.shape, np.float32)
        so_far = Observation(noise, np.arange(1, end + 1), samples, seen.pilot, seen.true_gain, tones, seen.users)
        self._first.estimate(so_far, gain)
        self._first.estimate_noise(so_far, gain, noise)
        if self._holes is not None:
            samples = np.where(self._holes[:end, :, None], np.nan, samples)
        for port, power in enumerate(self.constants.power.tolist()):
            pilots = self._measure(tones[..., port], seen.users[port] if seen.users else port)
            own = samples[..., port] * power**-0.5, self._form, pilots, gain[..., port], noise[..., port] / power
            gain[..., port], level = piloted_fit(*own).result()
            noise[..., port] = level * power
        return gain, noise

    def _known(self, end: int) -> int:
        return 1


class GridPilotTrack(PilotTrack):
    """``pilot-track`` on OFDM."""

    name, uses_constants, _first_kind = "pilot-track", False, InterpolatedPilot

    def _known(self, end: int) -> int:
        assert isinstance(self._first, InterpolatedPilot)
        return self._first.known[end - 1]


PilotTrack.behind_radio = GridPilotTrack
