"""The uplink's combining vectors, and the error that they leave."""

import numpy as np

from dsp_blocks._core import Array


def combine(beams: Array, estimate: Array, floor: float, power: float) -> tuple[Array, Array]:
    """Unit ``beams`` scaled so that ``√power · v_k · ĥ_k = 1``, and the variance of each user's error.

    Both arrays are ``(subbands, users, antennas)``. ``floor`` is the power at an antenna that the estimate leaves out.
    """
    gains = power**0.5 * (beams @ estimate.transpose(0, 2, 1)).astype(complex)
    own = np.diagonal(gains, axis1=1, axis2=2)
    own_power = np.abs(own) ** 2 + 1e-24  # a user who was not heard gets a zero vector, and a huge variance
    others = (np.abs(gains) ** 2 * (1 - np.eye(estimate.shape[1]))).sum(axis=2)
    beams *= (own.conj() / own_power).astype(np.complex64)[..., None]
    return beams, np.minimum((others + floor) / own_power, 1e30).astype(np.float32)
