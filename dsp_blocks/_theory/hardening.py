"""How far a channel is from hardening: ``Var{‖g‖²} / E{‖g‖²}²``, which tends to zero with M if it hardens."""

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, InputError, checked, scalar


def hardening_measure(antennas: int, keyhole_gains: ArrayLike | None = None) -> float:
    """The closed form: ``1/M`` in Rayleigh fading, and ``(1 + 1/M) Σ|c|⁴ + 1/M`` through keyholes of gains c.

    The gains are scaled to unit total power.

    >>> hardening_measure(100), hardening_measure(100, [1])
    (0.01, 1.02)
    """
    antennas = scalar("antennas", antennas, int, 1, 2**53)
    if keyhole_gains is None:
        return 1 / antennas
    powers = np.abs(checked("keyhole_gains", keyhole_gains, ("keyholes",), complex)) ** 2
    if not powers.any():
        raise InputError("keyhole_gains: all are zero; give at least one that is not")
    return float((1 + 1 / antennas) * np.sum((powers / powers.sum()) ** 2) + 1 / antennas)


def sample_hardening(channel: ArrayLike) -> Array:
    """The measure of each user, ``(users,)``, from independent channels ``(snapshots, users, antennas)``."""
    channel = checked("channel", channel, ("snapshots", "users", "antennas"), complex)
    energy = np.vecdot(channel, channel).real
    if len(channel) < 2 or not energy.any(axis=0).all():
        raise InputError("channel: a variance needs two snapshots or more, not all zero for any user; give those")
    return energy.var(axis=0, ddof=1) / energy.mean(axis=0) ** 2
