"""A network's effective gains with ``lp-mmse``, in batched single-precision NumPy: the rival of ``network_drop``.

It was tuned for many small sites. Blocks come last, so every step is one BLAS call or a long loop; the small systems
are solved across blocks, which beats ``numpy.linalg.solve``; and beams are normalised on the draws that they serve.
"""

import numpy as np

from dsp_blocks._deployment import Deployment

GROUP, STEP = 32, 8  # antennas and blocks in one product, which then stays in the cache


def numpy_gains(
    deployment: Deployment,
    pilots: int,
    uplink_power: float,
    downlink_power: float,
    blocks: int,
    generator: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Each user's received amplitude and interference power, ``(blocks, users)``."""
    large_scale, (sites, users), antennas = (
        10 ** (deployment.beta_db / 10),
        deployment.beta_db.shape,
        deployment.antennas,
    )
    correlation = np.ones((1, 1)) if deployment.correlation is None else deployment.correlation
    covariance = large_scale[..., None, None] * correlation
    noise, identity = 1 / (pilots * uplink_power), np.eye(antennas)
    member = (deployment.pilot == np.arange(pilots)[:, None]).astype(np.float32)
    observed = np.einsum("tk,lkmn->ltmn", member, covariance) + noise * identity
    filters = covariance @ np.linalg.inv(observed)[:, deployment.pilot]
    errors = np.einsum("lk,lkmn->lmn", deployment.serves, covariance - filters @ covariance) + identity / uplink_power
    factors = np.linalg.cholesky(covariance + 1e-9 * large_scale[..., None, None] * identity).astype("F")
    filters, errors = filters.astype("F"), errors.astype("F")

    alpha, group = np.zeros((blocks, users, users), "F"), max(1, GROUP // antennas)
    for first in range(0, sites, group):
        some = range(first, min(first + group, sites))
        channels = np.empty((users, len(some), antennas, blocks), "F")
        weights = np.zeros((users, len(some), antennas, blocks), "F")
        for place, site in enumerate(some):
            served, channel = np.flatnonzero(deployment.serves[site]), channels[:, place]
            (np.matmul if antennas > 1 else np.multiply)(factors[site], _normal(generator, channel.shape), out=channel)
            heard = _normal(generator, (pilots, antennas, blocks), noise)
            heard += (member @ channel.reshape(users, -1).view(np.float32)).view("F").reshape(heard.shape)
            beams = _solve(errors[site], filters[site, served] @ heard[deployment.pilot[served]])
            parts = beams.reshape(len(served), -1).view(np.float32)
            power = downlink_power * deployment.power_shares[site, served] * blocks / np.vecdot(parts, parts)
            parts *= np.sqrt(power).astype(np.float32)[:, None]
            weights[served, place] = beams.conj()
        channels, weights = (each.reshape(users, -1, blocks) for each in (channels, weights))
        for start in range(0, blocks, STEP):
            left, right = (each[..., start : start + STEP].transpose(2, 0, 1).copy() for each in (channels, weights))
            alpha[start : start + STEP] += left @ right.swapaxes(1, 2)
    gain = np.diagonal(alpha, axis1=1, axis2=2)
    return gain, np.vecdot(alpha, alpha).real - np.abs(gain) ** 2


def _normal(generator: np.random.Generator, shape: tuple[int, ...], variance: float = 1.0) -> np.ndarray:
    """Box and Muller's transform on raw bits, which is twice as fast as ``standard_normal``."""
    out = np.empty((shape[0], shape[1] * shape[2], 2), np.float32)
    for rows in np.array_split(out, -(-out.size // 40_000)):
        words = generator.bit_generator.random_raw(rows.size // 2).view(np.int32).reshape(2, *rows.shape[:2])
        radius, angle = words.astype(np.float32)
        np.abs(radius, radius)
        radius += np.float32(0.5)
        radius *= np.float32(2.0**-31)
        np.log(radius, radius)
        radius *= np.float32(-variance)
        np.sqrt(radius, radius)
        angle *= np.float32(np.pi * 2.0**-31)
        np.multiply(radius, np.cos(angle), rows[..., 0])
        np.multiply(radius, np.sin(angle), rows[..., 1])
    return out.view("F").reshape(shape)


def _solve(loading: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """``(loading + Σ ĥ ĥᴴ)⁻¹ ĥ`` in place of the estimates ``(users, antennas, blocks)``, by an LDLᴴ factorisation."""
    size, conjugate = len(loading), rows.conj()
    lower, scaled, inverse = {}, {}, []
    for row in range(size):
        for column in range(row + 1):
            entry = (rows[:, row] * conjugate[:, column]).sum(axis=0) + loading[row, column]
            for earlier in range(column):
                entry -= lower[row, earlier] * scaled[column, earlier]
            if row == column:
                inverse.append((1 / entry.real).astype("F"))
            else:
                lower[row, column], scaled[row, column] = entry * inverse[column], entry.conj()
    for row in range(size):
        for column in range(row):
            rows[:, row] -= lower[row, column] * rows[:, column]
    for row in reversed(range(size)):
        rows[:, row] *= inverse[row]
        for below in range(row + 1, size):
            rows[:, row] -= lower[below, row].conj() * rows[:, below]
    return rows
