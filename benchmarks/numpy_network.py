"""A network's effective gains with ``lp-mmse``, in batched single-precision NumPy: the rival of ``network_drop``.

It was tuned for many small sites. All sites go through each call together, a few blocks at a time so that they stay in
the cache; only served users are estimated; the small systems are solved across sites, which beats
``numpy.linalg.solve``; and one BLAS product a block gives every gain. Arrays are ``(antennas, blocks, users, sites)``.
"""

import numpy as np

from dsp_blocks import Scenario

BLOCKS = 16


class NumpyNetwork:
    """One drop's statistics. The beams' mean norms come from ``draws`` of the pilots alone."""

    def __init__(self, scenario: Scenario, draws: int) -> None:
        network, self._bits = scenario.network, np.random.SFC64(scenario.seed)
        (sites, users), identity = network.beta_db.shape, np.eye(scenario.antennas)
        large_scale = 10 ** (network.beta_db[..., None, None] / 10)
        covariance = large_scale * (identity if network.correlation is None else network.correlation)
        self._member = (network.pilot == np.arange(scenario.pilot_symbols)[:, None]).astype(np.float32)
        self._noise = 1 / (scenario.pilot_symbols * scenario.uplink_power)
        heard = np.einsum("tk,lkmn->ltmn", self._member, covariance) + self._noise * identity
        served = np.argsort(~network.serves, axis=1, kind="stable")[:, : network.serves.sum(axis=1).max()]
        site, pilot = np.arange(sites)[:, None], network.pilot[served]
        own = covariance[site, served] * network.serves[site, served, None, None]  # zero where a site serves fewer
        filters = own @ np.linalg.inv(heard)[site, pilot]
        loading = (own - filters @ own).sum(axis=1, keepdims=True) + identity / scenario.uplink_power
        factors, pilot_factors = (
            np.linalg.cholesky(covariance + 1e-9 * large_scale * identity),
            np.linalg.cholesky(heard),
        )
        self._factors, self._filters, self._loading, pilot_factors = (
            np.ascontiguousarray(each.transpose(2, 3, 1, 0), "F") for each in (factors, filters, loading, pilot_factors)
        )
        self._pilots, self._places = (pilot * sites + site).T.copy(), (served * sites + site).T.ravel()
        energy, batches = np.zeros(self._pilots.shape), -(-draws // (4 * BLOCKS))
        for _ in range(batches):
            white = self._normal((len(identity), 4 * BLOCKS, len(self._member), sites))
            parts = self._beams(_product(pilot_factors, white, True)).view(np.float32).reshape(-1, 2 * energy.size)
            energy += np.einsum("bn,bn->n", parts, parts).reshape(*energy.shape, 2).sum(axis=2) / (batches * 4 * BLOCKS)
        shares = network.power_shares[site, served].T
        self._scales = np.sqrt(scenario.downlink_power * shares / np.maximum(energy, 1e-300)).astype("F")
        self._shape = len(identity), BLOCKS, users, sites

    def gains(self, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Each user's received amplitude and interference power, ``(draws, users)``."""
        weights, gains, totals = np.zeros(self._shape, "F"), [], []
        for _ in range(-(-draws // BLOCKS)):
            channel = _product(self._factors, self._normal(self._shape), True)
            heard = (self._member @ channel.view(np.float32)).view("F")
            heard += self._normal(heard.shape, self._noise)
            beams = np.conj(self._beams(heard) * self._scales)
            for row, values in zip(
                weights.reshape(-1, weights[0, 0].size), beams.reshape(-1, self._places.size), strict=True
            ):
                row[self._places] = values
            alpha = (channel @ weights.swapaxes(2, 3)).sum(axis=0)
            gains.append(np.diagonal(alpha, axis1=1, axis2=2).copy())
            totals.append(np.vecdot(alpha, alpha).real)
        gain = np.concatenate(gains)
        return gain, np.concatenate(totals) - np.abs(gain) ** 2

    def _beams(self, heard: np.ndarray) -> np.ndarray:
        """``(loading + Σ ĥ ĥᴴ)⁻¹ ĥ`` from the despread pilots, by an LDLᴴ factorisation."""
        rows = _product(self._filters, heard.reshape(*heard.shape[:2], -1).take(self._pilots, axis=2), False)
        size, conjugate, lower, scaled, inverse = len(rows), rows.conj(), {}, {}, []
        for row in range(size):
            for column in range(row + 1):
                entry = (rows[row] * conjugate[column]).sum(axis=1, keepdims=True) + self._loading[row, column]
                for earlier in range(column):
                    entry -= lower[row, earlier] * scaled[column, earlier]
                if row == column:
                    inverse.append((1 / entry.real).astype("F"))
                else:
                    lower[row, column], scaled[row, column] = entry * inverse[column], entry.conj()
        for row in range(size):
            for column in range(row):
                rows[row] -= lower[row, column] * rows[column]
        for row in reversed(range(size)):
            rows[row] *= inverse[row]
            for below in range(row + 1, size):
                rows[row] -= lower[below, row].conj() * rows[below]
        return rows

    def _normal(self, shape: tuple[int, ...], variance: float = 1.0) -> np.ndarray:
        """Box and Muller's transform on raw bits, which is twice as fast as ``standard_normal``."""
        out = np.empty(shape, "F")
        for plane in out.reshape(len(out), -1):
            radius, angle = self._bits.random_raw(len(plane)).view(np.int32).reshape(2, -1).astype(np.float32)
            radius *= np.float32(2.0**-31)
            np.abs(radius, radius)
            radius += np.float32(2.0**-33)
            np.log(radius, radius)
            radius *= np.float32(-variance)
            np.sqrt(radius, radius)
            angle *= np.float32(np.pi * 2.0**-31)
            np.multiply(radius, np.cos(angle), plane.real)
            np.multiply(radius, np.sin(angle), plane.imag)
        return out


def _product(matrices: np.ndarray, vectors: np.ndarray, triangular: bool) -> np.ndarray:
    out, term = np.empty_like(vectors), np.empty_like(vectors[0])
    for row, target in enumerate(out):
        np.multiply(matrices[row, 0], vectors[0], target)
        for column in range(1, row + 1 if triangular else len(out)):
            target += np.multiply(matrices[row, column], vectors[column], term)
    return out
