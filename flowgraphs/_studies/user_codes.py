"""Goodput in a network, where users' SINRs lie so far apart that each needs a modulation and a code rate of its own.

Each modulation is streamed in turn, and those users are decoded who use it, so all interference is of that modulation.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsp_blocks._core import BITS_PER_SYMBOL, Slot
from dsp_blocks._parts import symbols_spent
from dsp_blocks._scenario import Scenario
from flowgraphs._studies.base import Row, interval
from flowgraphs._studies.best_code import FIRST_TRIAL_FRAME, RATES, probe_rates

_FEWEST_FRAMES = 8


def goodput_by_user(scenario: Scenario, modulations: Sequence[str], trial_packets: int, packets: int) -> dict[str, Any]:
    """Each user's ``modulation`` and ``code_rate``, and what it ``delivered`` with them in each fresh frame."""
    rates = [scenario.code_rate] if scenario.code_rate else RATES
    symbols = symbols_spent(scenario, Slot.DOWNLINK_DATA)

    def stream(modulation: str, count: int, tries: list[Sequence[float]], first_frame: int) -> dict[str, Any]:
        frames = max(math.ceil(count / scenario.users), _FEWEST_FRAMES)
        report = probe_rates(
            scenario.replace(modulation=modulation, code_rate=0, frames=frames), rates, first_frame, tries
        )
        return report | {"goodputs": 8 * np.array(report["payloads"]) / symbols}

    expected, codes = np.zeros(scenario.users), [("", 0.0)] * scenario.users
    for modulation in sorted(modulations, key=BITS_PER_SYMBOL.__getitem__, reverse=True):
        hopeful = expected < BITS_PER_SYMBOL[modulation] * rates[-1]
        if not hopeful.any():
            break
        trial = stream(modulation, trial_packets, [rates if each else () for each in hopeful], FIRST_TRIAL_FRAME)
        for user in np.flatnonzero(hopeful) if trial["rates"] else ():
            goodputs = trial["goodputs"] * _chances(np.array(trial["rates"]), trial["borne"][:, user])
            if goodputs.max() >= expected[user]:
                expected[user], codes[user] = goodputs.max(), (modulation, trial["rates"][goodputs.argmax()])
    delivered: Any = 0
    for modulation in dict.fromkeys(name for name, _ in codes if name):
        run = stream(modulation, packets, [[rate] * (name == modulation) for name, rate in codes], 0)
        delivered = delivered + np.append(0, run["goodputs"])[run["borne"]]
    return {"modulation": [name for name, _ in codes], "code_rate": [rate for _, rate in codes], "delivered": delivered}


def _chances(rates: np.ndarray, borne: np.ndarray) -> np.ndarray:
    """That a fresh frame bears each rate, from how many each trial frame bore. The highest that a few frames all bore
    would fail too often, so their limits are taken as normal, and a new one predicted by Student's t."""
    from scipy.special import stdtr

    if not borne.any():
        return np.zeros(len(rates))
    limits = np.concatenate([[rates[0] - 0.02], (rates[1:] + rates[:-1]) / 2, [rates[-1] + 0.02]])[borne]
    spread = max(limits.std(ddof=1), 0.002) * math.sqrt(1 + 1 / len(limits))
    return np.asarray(stdtr(len(limits) - 1, (limits.mean() - rates) / spread))


def user_figures(run: dict[str, Any]) -> tuple[Row, dict[str, Any]]:
    """A row's figures over all users, and each user's code and goodput."""
    delivered = np.array(run["delivered"])
    row = {"modulation": "by user", "code_rate": None, "block_error_rate": float(np.mean(delivered == 0))}
    users = {"modulation": run["modulation"], "code_rate": run["code_rate"], "goodput": delivered.mean(axis=0)}
    return row | interval("goodput", delivered.mean(), delivered.mean(axis=1)), users
