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
from dsp_blocks._receiver import Measurements, SecondTry, SlotFit, despread, piloted_fit

_FEWEST = 8  # bare symbols; a fit to fewer may take the signal for noise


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
    """Joins ``pilot``'s estimate to what the data say. Its second try has the pilots too."""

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
        self._latest: tuple[Array, Array] | None = None

    def reset(self) -> None:
        self._latest = None

    def estimate(self, seen: Observation, gain: Array) -> None:
        end, self._noise = len(seen.samples), np.empty(gain.shape, np.float32)
        steps = np.arange(end - len(gain), end)
        counts = self._counts(steps).clip(max=end) if self.scenario.decide == "running" else np.full(len(steps), end)
        for count in np.unique(counts).tolist():
            if self._latest is None or len(self._latest[0]) != count:
                self._latest = self._fit(seen, count)
            these = counts == count
            gain[these], self._noise[these] = (part[steps[these].clip(max=count - 1)] for part in self._latest)

    def estimate_noise(self, seen: Observation, gain: Array, noise: Array) -> None:
        noise[:] = self._noise

    def _fit(self, seen: Observation, count: int) -> tuple[Array, Array]:
        """The gain and noise of the first ``count`` samples, from them and from the pilots that have come by then."""
        samples, tones = seen.samples[:count], self._tones(seen, count)
        gain, noise = np.empty_like(samples), np.empty(samples.shape, np.float32)
        so_far = Observation(noise, np.arange(1, count + 1), samples, seen.pilot, seen.true_gain, tones, seen.users)
        self._first.estimate(so_far, gain)
        self._first.estimate_noise(so_far, gain, noise)
        if self._holes is not None:
            samples = np.where(self._holes[:count, :, None], np.nan, samples)
        for port, power in enumerate(self.constants.power.tolist()):
            pilots = self._measure(tones[..., port], seen.users[port] if seen.users else port)
            own = samples[..., port] * power**-0.5, pilots, gain[..., port], noise[..., port] / power
            gain[..., port], level = self._with_data(*own, power)
            noise[..., port] = level * power
        return gain, noise

    def _counts(self, steps: Array) -> Array:
        """How many samples a running estimate at each step is fitted to. It is renewed when they have doubled."""
        return 2 ** (np.frexp(steps + 1)[1] - 1)

    def _tones(self, seen: Observation, count: int) -> Array:
        return seen.pilot[None]

    def _with_data(
        self, samples: Array, pilots: Measurements, guess: Array, noise: Array, power: float
    ) -> tuple[Array, Array]:
        """Improve one user's ``guess`` at the gain and its ``noise``. All are over the root of that user's ``power``.

        On either axis, ``track``'s gain moves towards the guess by the share that Stein's risk estimate favours.
        """
        if len(samples) < _FEWEST:
            return guess, noise
        gain, level = SlotFit(samples, self._form, 1 / power).result()
        heard, told, seen = (np.array([part.real, part.imag]) for part in (pilots.values[0], guess[0], gain[0]))
        trust = (np.std(guess[0]) + 1e-30) / (np.std(pilots.values) + 1e-30)  # of the guess in the pilots
        worth = np.mean((heard - seen) * (told - seen), axis=1) - min(trust, 1) * pilots.variance / 2
        shares = np.clip(worth / (np.mean(np.square(told - seen), axis=1) + 1e-30), 0, 1)
        pull = shares[0] * (guess - gain).real + 1j * shares[1] * (guess - gain).imag
        return gain + pull, level + shares[0] * (noise - level)


class GridPilotTrack(PilotTrack):
    """``pilot-track`` on OFDM, where one ``LinearFit`` takes the pilots and the data."""

    name, uses_constants, _first_kind = "pilot-track", False, InterpolatedPilot

    def _counts(self, steps: Array) -> Array:
        return (steps // self._form.width + 1) * self._form.width

    def _tones(self, seen: Observation, count: int) -> Array:
        assert isinstance(self._first, InterpolatedPilot) and seen.tones is not None
        return seen.tones[: self._first.known[count - 1]]

    def _with_data(
        self, samples: Array, pilots: Measurements, guess: Array, noise: Array, power: float
    ) -> tuple[Array, Array]:
        return piloted_fit(samples, self._form, pilots, guess, noise).result()


PilotTrack.behind_radio = GridPilotTrack
