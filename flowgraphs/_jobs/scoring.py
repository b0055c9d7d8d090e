"""From the probes' sums to the published figures."""

import math
from typing import Any

import numpy as np

from dsp_blocks._receiver import median_evm


def ratio(top: float, bottom: float) -> float | None:
    """``top / bottom``, or None where that is no finite number."""
    value = float(top) / float(bottom) if bottom else math.nan
    return value if math.isfinite(value) else None


def _errors(sums: list[dict[str, Any]], bits: int) -> dict[str, float | None]:
    def total(key: str) -> Any:
        return sum(user.get(key, 0) for user in sums)

    error_power = ratio(total("error_energy"), total("energy"))
    return {
        "evm": error_power and math.sqrt(error_power),
        "evm_median": median_evm(np.atleast_1d(total("block_errors"))),
        "ser": ratio(total("symbol_errors"), total("symbols")) if bits else None,
        "ber": ratio(total("bit_errors"), total("symbols") * bits),
    }


def _nmse(user: dict[str, Any]) -> float | None:
    return ratio(user["squared_error"] * user["blocks"], abs(user["gain"]) ** 2) if "blocks" in user else None


def scores(sums: list[dict[str, Any]], bits: int) -> dict[str, Any]:
    """One estimator's figures, overall and under ``users``, from each user's sums.

    ``nmse`` is ``E|α̂ − α|² / |E α|²`` for a user, and the mean of those overall. ``evm`` is ``√(Σ|ŝ − s|² / Σ|s|²)``,
    which a few deep fades dominate on a keyhole channel; ``evm_median`` is its median over coherence blocks.
    """
    users = [{"user": number, "nmse": _nmse(user)} | _errors([user], bits) for number, user in enumerate(sums)]
    known = [user["nmse"] for user in users if user["nmse"] is not None]
    return {"nmse": ratio(sum(known), len(known))} | _errors(sums, bits) | {"users": users}


def packet_scores(sums: list[dict[str, Any]], most_bits_per_symbol: float) -> dict[str, Any]:
    """The figures of some users' packets, from each one's sums in a ``PacketProbe``. Goodput is the users' mean."""
    sent, delivered, wrong = (
        sum(int(user.get(key, 0)) for user in sums) for key in ("packets", "delivered", "undetected")
    )
    return {
        "block_error_rate": ratio(sent - delivered, sent),
        "goodput_bits_per_symbol": ratio(delivered * most_bits_per_symbol, sent),
        "blocks": sent,
        "undetected_errors": wrong,
    }
