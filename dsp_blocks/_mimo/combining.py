"""From beams to the uplink's combining vectors."""

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._numerics import inline, inner_products, own_part, shared


def combine(beams: Array, estimate: Array, errors: Array, others: float, power: float) -> tuple[Array, Array]:
    """Unit ``beams`` scaled so that ``√power · v_k · ĥ_k = 1``, and the variance of each user's error.

    Both arrays are ``(subbands, users, antennas)``. The estimate leaves out the noise, the β of the ``others`` whom it
    does not hold, and the variance of its ``errors`` for each user who was heard.
    """
    variance = np.empty(estimate.shape[:2], np.float32)
    _combine(beams, estimate, errors, float(others), float(power), variance)
    return beams, variance


@inline
def _is_heard(estimate: Array, user: int) -> bool:
    for subband in range(len(estimate)):
        for antenna in range(estimate.shape[2]):
            if estimate[subband, user, antenna] != 0:
                return True
    return False


@shared
def _combine(
    part: int, parts: int, beams: Array, estimate: Array, errors: Array, others: float, power: float, variance: Array
) -> None:
    subbands, users, antennas = estimate.shape
    gains, floor = np.empty((users, users), np.complex64), 1 + power * others
    for user in range(users):
        floor += power * errors[user] * _is_heard(estimate, user)
    for subband in own_part(subbands, part, parts):
        inner_products(beams[subband], estimate[subband], False, gains)
        for user in range(users):
            own, leaks = np.complex128(gains[user, user]), 0.0
            for other in range(users):
                leak = np.complex128(gains[user, other])
                leaks += leak.real * leak.real + leak.imag * leak.imag if other != user else 0.0
            # A user who was not heard gets a zero vector, and a huge variance.
            heard = power * (own.real * own.real + own.imag * own.imag) + 1e-24
            variance[subband, user] = min((power * leaks + floor) / heard, 1e30)
            factor = np.complex64(own.conjugate() * (np.sqrt(power) / heard))
            for antenna in range(antennas):
                beams[subband, user, antenna] *= factor
