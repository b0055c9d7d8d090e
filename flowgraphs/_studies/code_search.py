"""The search for the modulations and code rates that give one receiver the most goodput, and that goodput."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr

from dsp_blocks._core import BITS_PER_SYMBOL, HIGHEST_RATE, LOWEST_RATE, Array, Slot
from dsp_blocks._parts import data_mask, symbols_spent
from dsp_blocks._probes import code_at
from dsp_blocks._scenario import Scenario
from flowgraphs._studies.slot_scores import packets_delivered, rates_borne
from flowgraphs._studies.streaming import is_streamed

RATES = [steps / 200 for steps in range(round(200 * LOWEST_RATE), round(200 * HIGHEST_RATE) + 1)]
_FIRST_TRIAL_FRAME = 2**24  # past any that is measured on: the best of many on the same draws would be too good
_FEWEST_OWN_FRAMES = 8  # for a user with a code of its own
_FEWEST_EARLY_FRAMES = 16  # that choose the modulation in a quick search; otherwise a quarter of the trial does
_RISING_SCALES, _FALLING_SCALES = (1.2, 1.45, 1.75, 2.1), (0.85, 0.7)  # of the ratios, from 1
_SMOOTHING = 0.4  # the kernel's width, in deviations of the slots' highest rates


def counted(rates: Array, borne: Array) -> Array:
    """How many of some slots bear each of the ``rates``, from how many rates each slot has ``borne``."""
    return (borne[:, None] > np.arange(len(rates))).sum(axis=0)


def smoothed(rates: Array, borne: Array) -> Array:
    """``counted``, through a kernel that keeps the mean and variance of the slots' highest rates.

    Goodput is flat near its peak, so the raw counts would choose a rate that suits the trial's chance.
    """
    inner, always = borne[(borne > 0) & (borne < len(rates))], np.full(len(rates), np.sum(borne == len(rates)))
    if not len(inner):
        return always
    spread = min(inner.std(), np.ptp(np.percentile(inner, [25, 75])) / 1.35)
    nearer = inner - np.clip(inner - np.median(inner), -2 * spread, 2 * spread) * (1 - math.sqrt(1 - _SMOOTHING**2))
    return always + ndtr((nearer[:, None] - 0.5 - np.arange(len(rates))) / (_SMOOTHING * spread + 0.3)).sum(axis=0)


def predicted(rates: Array, borne: Array) -> Array:
    """``counted``, for as many fresh slots. The highest rate that a few slots all bore would fail too often, so their
    limits are taken as normal, and a new one is predicted by Student's t."""
    if not borne.any():
        return np.zeros(len(rates))
    limits = np.concatenate([[rates[0] - 0.02], (rates[1:] + rates[:-1]) / 2, [rates[-1] + 0.02]])[borne]
    spread = max(limits.std(ddof=1), 0.002) * math.sqrt(1 + 1 / len(limits))
    return len(limits) * stdtr(len(limits) - 1, (limits.mean() - rates) / spread)


@dataclass(frozen=True)
class Search:
    """All in which one search differs from another.

    A thorough search bisects the working codes of every modulation that could win, and values a code by its payload.
    A ``quick`` one, for links that are dear to stream, chooses the modulation on the first frames, from 64-QAM on,
    starts at each slot's mutual information, and values a code by its nominal rate. It alone decodes a second time.
    """

    by_user: bool  # a code for each user, and not one for all
    quick: bool
    successes: Callable[[Array, Array], Array]
    trial_first: bool  # on the frames before those that are measured, and not on far later ones

    @classmethod
    def of(cls, scenario: Scenario) -> "Search":
        """Users' SINRs in a network lie so far apart that each needs its own code."""
        quick = is_streamed(scenario)
        if scenario.networked:
            return cls(by_user=True, quick=quick, successes=predicted, trial_first=False)
        trial_first = scenario.behind_radios or (quick and not scenario.ofdm)
        return cls(by_user=False, quick=quick, successes=smoothed if quick else counted, trial_first=trial_first)


class Code(NamedTuple):
    """A modulation and a code rate."""

    modulation: str
    rate: float


def _payload_bits(scenario: Scenario, rate: float) -> int:
    """Of a packet at this rate, or 0 if no code works."""
    return 8 * code.payload_bytes if (code := code_at(scenario, rate)) else 0


class _Trial:
    """What each modulation promises to each group of users who share a code. Every user is sent that modulation."""

    def __init__(self, scenario: Scenario, search: Search, rates: Sequence[float]) -> None:
        self.scenario, self._search, self._rates = scenario, search, rates
        users = range(scenario.users)
        self.groups = [range(user, user + 1) for user in users] if search.by_user else [users]
        self._borne: dict[tuple[range, str], list[int]] = {}
        self._most_bits: dict[tuple[range, str], float] = {}  # the mean over those slots, each at its highest rate
        self.promises: dict[range, dict[str, tuple[float, Code]]] = {group: {} for group in self.groups}

    def best(self, group: range) -> tuple[float, Code]:
        """The most bits a data symbol so far, and their code. Ties go to the sturdier."""
        return max(self.promises[group].values(), key=lambda each: (each[0], -BITS_PER_SYMBOL[each[1].modulation]))

    def run(self, modulation: str, groups: Sequence[range], frames: range) -> None:
        """Stream these frames, and add them to what is known of these groups."""
        if not (groups and frames):
            return
        scenario, quick = self.scenario.replace(modulation=modulation), self._search.quick
        symbols = int(np.count_nonzero(data_mask(scenario)))
        if quick:
            sizes = {rate: rate * scenario.bits_per_symbol * symbols for rate in self._rates}
        else:
            sizes = {rate: size for rate in self._rates if (size := _payload_bits(scenario, rate))}
        rates, users = list(sizes), set[int]().union(*groups)
        tries = [rates if user in users else [] for user in range(scenario.users)]
        borne = rates_borne(scenario, tries, frames, second_try=quick, guided=quick)
        for group in groups:
            slots = self._borne.setdefault((group, modulation), [])
            slots += borne[:, group].ravel().tolist()
            self._most_bits[group, modulation] = float(np.take([0, *sizes.values()], slots).mean())
            bits = self._search.successes(np.array(rates), np.array(slots)) * list(sizes.values())
            working = (n for n in np.argsort(-bits, kind="stable") if _payload_bits(scenario, rates[n]))
            promises = ((bits[n] / (len(slots) * symbols), Code(modulation, rates[n])) for n in working)
            self.promises[group][modulation] = next(promises, (-1.0, Code(modulation, self._rates[-1])))

    def run_chosen(self, chosen: dict[range, str], frames: range) -> None:
        """``run`` each group with the modulation that is ``chosen`` for it."""
        for modulation in dict.fromkeys(chosen.values()):
            self.run(modulation, [group for group in chosen if chosen[group] == modulation], frames)

    def at_best_scale(self, chosen: dict[range, str], frames: range) -> "_Trial":
        """This trial of some ``frames``, or one like it with the ``llr_scale`` at which their slots bear most.

        The scale climbs while that gains, or else falls. All meet the same slots, so a small gain is not chance.
        """

        def merit(trial: _Trial) -> float:
            return sum(trial._most_bits[each] for each in chosen.items())

        best = self
        for scales in (_RISING_SCALES, _FALLING_SCALES):
            for scale in scales if best is self else ():
                trial = _Trial(self.scenario.replace(llr_scale=scale), self._search, self._rates)
                trial.run_chosen(chosen, frames)
                if merit(trial) <= merit(best):
                    break
                best = trial
        return best


def best_codes(
    scenario: Scenario, search: Search, modulations: Sequence[str], rates: Sequence[float], frames: range, scales: bool
) -> tuple[list[Code], float]:
    """Each user's code that delivers most in these frames, and the ``llr_scale``, which is chosen too if it ``scales``.

    From the first that is tried, denser modulations are tried while they gain, or else the sparser ones that could.
    """
    ordered = sorted(set(modulations), key=BITS_PER_SYMBOL.__getitem__)
    if len(ordered) == len(rates) == 1 and not scales:
        return [Code(ordered[0], rates[0])] * scenario.users, scenario.llr_scale
    trial, early, first = _Trial(scenario, search, rates), frames, len(ordered) - 1
    if search.quick:
        early = frames[: max(_FEWEST_EARLY_FRAMES, len(frames) // 4)]
        first = max(sum(BITS_PER_SYMBOL[modulation] <= 6 for modulation in ordered) - 1, 0)

    def led_by(modulation: str, groups: list[range]) -> list[range]:
        return [group for group in groups if trial.best(group)[1].modulation == modulation]

    trial.run(ordered[first], trial.groups, early)
    # Below half rate, a denser constellation has nothing to add.
    rising = [group for group in trial.groups if len(rates) == 1 or trial.best(group)[1].rate > 0.5]
    for modulation in ordered[first + 1 :]:
        trial.run(modulation, rising, early)
        rising = led_by(modulation, rising)
    falling = led_by(ordered[first], trial.groups)
    for modulation in reversed(ordered[:first]):
        most = BITS_PER_SYMBOL[modulation] * rates[-1]
        trial.run(modulation, [group for group in falling if most >= trial.best(group)[0]], early)
    chosen = {group: trial.best(group)[1].modulation for group in trial.groups}
    if scales:
        trial = trial.at_best_scale(chosen, early)
    if len(rates) > 1:
        trial.run_chosen(chosen, frames[len(early) :])
    codes = [trial.promises[group][modulation][1] for group, modulation in chosen.items() for _ in group]
    return codes, trial.scenario.llr_scale


def best_goodput(
    scenario: Scenario,
    modulations: Sequence[str],
    rates: Sequence[float],
    trial_packets: int,
    packets: int,
    scales: bool,
) -> dict[str, Any]:
    """Each user's ``modulation`` and ``code_rate``, its goodput if no packet fails (``ceiling``), and which packets
    were ``delivered`` in frames that the choice has not seen, ``(frames, users)``; and the ``llr_scale``.

    The link sends one code at a time. So users with their own are decoded by the probe, a modulation after another.
    """
    search = Search.of(scenario)
    fewest = _FEWEST_OWN_FRAMES if search.by_user else 1
    tried, measured = (max(math.ceil(count / scenario.users), fewest) for count in (trial_packets, packets))
    trial_start, start = (0, tried) if search.trial_first else (_FIRST_TRIAL_FRAME, 0)
    codes, scale = best_codes(scenario, search, modulations, rates, range(trial_start, trial_start + tried), scales)
    frames = range(start, start + measured)
    links = {name: scenario.replace(modulation=name, llr_scale=scale) for name in {code.modulation for code in codes}}
    if search.by_user:
        delivered: Any = 0
        for modulation, link in links.items():
            own = [[code.rate] if code.modulation == modulation else [] for code in codes]
            delivered += rates_borne(link, own, frames, second_try=search.quick)
    else:
        delivered = packets_delivered(links[codes[0].modulation].replace(code_rate=codes[0].rate), frames)
    spent = symbols_spent(scenario, Slot.DOWNLINK_DATA)
    return {
        "modulation": [code.modulation for code in codes],
        "code_rate": [code.rate for code in codes],
        "llr_scale": scale,
        "ceiling": [_payload_bits(links[modulation], rate) / spent for modulation, rate in codes],
        "delivered": delivered,
    }
