"""Draws of the effective gains ``α_kk' = Σ_m h[k, m] a_k'[m]``."""

from dataclasses import dataclass

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._numerics import kernel


@dataclass(frozen=True)
class GainDraws:
    """Independent coherence blocks, as each user meets them. Arrays are ``(draws, users)``."""

    gain: Array  # α_kk, complex64
    interference: Array  # ρd Σ_{k' ≠ k} η_k' |α_kk'|², float32
    contamination: Array | None = None  # Σ √(ρd η_k') α_kk' over the others on its downlink pilot, if those are reused


@kernel
def own_and_others(alpha: Array, powers: Array, gain: Array, interference: Array) -> None:
    total = np.empty(alpha.shape[3], np.float32)
    for k in range(len(alpha)):
        for n in range(len(total)):
            total[n] = 0
        for other in range(len(alpha)):
            parts, power = alpha[k, other], np.float32(0) if other == k else powers[other]
            for n in range(len(total)):
                total[n] += power * (parts[0, n] * parts[0, n] + parts[1, n] * parts[1, n])
        for n in range(min(len(total), len(gain))):
            gain[n, k], interference[n, k] = complex(alpha[k, k, 0, n], alpha[k, k, 1, n]), total[n]
