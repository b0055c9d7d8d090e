"""How the users share the downlink power."""

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._mimo.estimation import estimate_variance
from dsp_blocks._scenario import Scenario


def power_shares(scenario: Scenario) -> Array:
    """The coefficients η, ``(users,)``, which sum to one.

    ``equal`` gives 1/K. ``max-min`` equalises the hardened SINRs: ``η_k ∝ (1 + ρd·leak_k) / γ_k``, where ``leak`` is β
    for the MR precoders and β − γ for ZF and RZF.
    """
    if scenario.power_control == "equal":
        return np.full(scenario.users, 1 / scenario.users)
    variance = estimate_variance(scenario)
    leak = np.array(scenario.large_scale) - (variance if scenario.precoder in ("zf", "rzf") else 0)
    need = (1 + scenario.downlink_power * leak) / variance
    return need / need.sum()
