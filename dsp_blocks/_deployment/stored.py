"""A user's own deployment, from a NumPy, MATLAB or HDF5 file."""

import functools
import math
import os
import zlib
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from dsp_blocks._core import Array, InputError
from dsp_blocks._deployment.deployment import MOST_CORRELATIONS, Deployment
from dsp_blocks._deployment.setups import quietest_pilots, root_shares, strongest_links
from dsp_blocks._files import stored_arrays

_AXES = {
    "beta_db": ("sites", "users"),
    "correlation": ("sites", "users", "antennas", "antennas"),
    "pilot": ("users",),
    "serves": ("sites", "users"),
    "power_shares": ("sites", "users"),
    "site_positions": ("sites", "2"),
    "user_positions": ("users", "2"),
}
_ROUNDING = 1e-4  # that a file saved in single precision, or typed to a few digits, may be out by
_NO_PATH_DB, _RANGE_DB = -200, 100


@dataclass(frozen=True, eq=False)
class StoredDeployment:
    """A file's checked arrays. Only ``beta_db`` is always there."""

    arrays: dict[str, Array]
    notes: tuple[str, ...]  # what was skipped, or looks like a slip
    stamp: str  # changes with the numbers

    def completed(self, antennas: int, pilots: int) -> Deployment:
        """The deployment, with the cell-free set-up's rule for each array that the file lacks."""
        given, beta_db = self.arrays, self.arrays["beta_db"]
        pilot = given["pilot"] if "pilot" in given else quietest_pilots(beta_db, pilots)
        serves = given["serves"] if "serves" in given else strongest_links(beta_db, pilot)
        shares = given["power_shares"] if "power_shares" in given else root_shares(beta_db, serves)
        correlation = given.get("correlation") if antennas > 1 else None
        places = given.get("site_positions"), given.get("user_positions")
        bearings = None
        if places[0] is not None and places[1] is not None:
            east, north = np.moveaxis(places[1] - places[0][:, None], -1, 0)
            bearings = np.arctan2(north, east)
        return Deployment(antennas, beta_db, correlation, pilot, serves, shares, *places, bearings, self.stamp)


def read_deployment(path: str) -> StoredDeployment:
    """The deployment in a file, which is read again only after it has changed."""
    path = os.path.expanduser(path)
    if not os.path.isfile(path):
        raise InputError(f"deployment: {path} is not a file; give cell-free, cellular, or a .npz, .mat or HDF5 file")
    status = os.stat(path)
    return _read(path, (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns))


@functools.lru_cache(maxsize=2)
def _read(path: str, _version: tuple[int, ...]) -> StoredDeployment:
    file = _File(path)
    file.check_pilots()
    file.check_service()
    file.check_gains()
    file.check_correlation()
    stamp = " ".join(f"{name} {array.shape} {zlib.crc32(array.tobytes()):08x}" for name, array in file.arrays.items())
    return StoredDeployment(file.arrays, tuple(f"{path}: {note}" for note in file.notes), stamp)


class _File:
    """The arrays in their proper shapes. Each check also gives its arrays their proper types."""

    def __init__(self, path: str) -> None:
        self._path, self._sizes = path, {"2": 2}
        self.arrays: dict[str, Array] = {}
        self.notes: list[str] = []
        with stored_arrays(path, MOST_CORRELATIONS) as stored:
            names = {key: key.rpartition("/")[2].lower().replace("-", "_") for key in stored}
            if "beta_db" not in names.values():
                held = ", ".join(map(repr, list(stored)[:12])) or "no array"
                self._refuse("beta_db", f"is missing, and the file holds {held}; save it as (sites, users), in dB")
            for name in _AXES:
                keys = [key for key in stored if names[key] == name]
                if len(keys) > 1:
                    self._refuse(name, f"is there twice, as {keys[0]!r} and {keys[1]!r}; keep one deployment")
                if keys:
                    shape = self._fit(name, stored[keys[0]].shape)
                    self._keep(name, stored[keys[0]].read().reshape(shape))
        if unknown := [key for key, name in names.items() if name not in _AXES]:
            self.notes.append(f"ignored {', '.join(map(repr, unknown[:12]))}; a deployment has {', '.join(_AXES)}")

    def _refuse(self, name: str, fault: str) -> NoReturn:
        raise InputError(f"deployment: {name} in {self._path} {fault}")

    def _fit(self, name: str, stored: tuple[int, ...]) -> tuple[int, ...]:
        """MATLAB saves a vector as a row or a column, and drops trailing axes of one."""
        axes, shape = _AXES[name], stored
        if len(shape) == 1 and len(axes) == 2 and self._sizes.get("sites", 1) == 1:
            shape = (1, *shape)
        elif len(axes) == 1 and sum(size > 1 for size in shape) <= 1:
            shape = (math.prod(shape),)
        elif len(axes) == 4 and len(shape) == 2:
            shape = (*shape, 1, 1)
        wanted = ", ".join(f"{self._sizes.get(axis, '')} {axis}".strip() if axis != "2" else axis for axis in axes)
        if len(shape) != len(axes) or not all(
            size and self._sizes.setdefault(axis, size) == size for axis, size in zip(axes, shape, strict=True)
        ):
            self._refuse(name, f"has the shape {stored}; save it as ({wanted})")
        if math.prod(shape) > MOST_CORRELATIONS:
            self._refuse(name, f"has {math.prod(shape)} entries, over the limit of {MOST_CORRELATIONS}; save fewer")
        return shape

    def _keep(self, name: str, values: Array) -> None:
        if name != "correlation" and np.iscomplexobj(values) and values.imag.any():
            self._refuse(name, "is complex; save real numbers")
        values = np.array(values, complex, order="C") if name == "correlation" else values.real.astype(float, order="C")
        if name == "beta_db":
            values = np.maximum(values, _NO_PATH_DB)
        if not np.isfinite(values).all():
            where = ", ".join(map(str, np.argwhere(~np.isfinite(values))[0]))
            self._refuse(name, f"holds NaN or infinity at [{where}]; give finite numbers")
        self.arrays[name] = values

    def check_pilots(self) -> None:
        if (pilot := self.arrays.get("pilot")) is None:
            return
        if (wrong := (pilot != pilot.round()) | (pilot < 0) | (pilot > 4095)).any():
            self._refuse(
                "pilot", f"is {pilot[wrong][0]:g} for user {wrong.argmax()}; give whole numbers from 0 to 4095"
            )
        if pilot.min() > 0:
            self.notes.append("no user has pilot 0, so that symbol is wasted; if pilot counts from 1, subtract 1")
        self.arrays["pilot"] = pilot.astype(int)

    def check_service(self) -> None:
        serves, shares = self.arrays.get("serves"), self.arrays.get("power_shares")
        if serves is not None:
            if (wrong := (serves != 0) & (serves != 1)).any():
                self._refuse("serves", f"holds {serves[wrong][0]:g}; give true or false, or 1 or 0")
            serves = self.arrays["serves"] = serves.astype(bool)
            if not serves.any(axis=0).all():
                self._refuse("serves", f"gives user {serves.any(axis=0).argmin()} no site; serve it, or remove it")
        if shares is None:
            return
        if (shares < 0).any():
            self._refuse("power_shares", f"holds {shares.min():g}; give shares from 0 to 1")
        if (totals := shares.sum(axis=1)).max() > 1 + _ROUNDING:
            self._refuse(
                "power_shares", f"sums to {totals.max():.5g} at site {totals.argmax()}; make each site's sum at most 1"
            )
        if serves is not None and shares[~serves].any():
            site, user = np.argwhere((shares > 0) & ~serves)[0]
            self._refuse("power_shares", f"powers user {user} at site {site}, where serves is false; make them agree")
        if shares.sum(axis=0).min() < 1e-12:
            self._refuse("power_shares", f"gives user {shares.sum(axis=0).argmin()} no power; give some, or remove it")
        shares /= np.maximum(totals, 1)[:, None]
        self.arrays.setdefault("serves", shares > 0)

    def check_gains(self) -> None:
        beta_db = self.arrays["beta_db"]
        best = np.where(self.arrays.get("serves", True), beta_db, _NO_PATH_DB).max(axis=0)
        if beta_db.max() > _RANGE_DB or best.min() < -_RANGE_DB:
            level = beta_db.max() if beta_db.max() > _RANGE_DB else best.min()
            self._refuse(
                "beta_db",
                f"gives a user {level:.4g} dB at best, outside ±{_RANGE_DB}; give the gain in dB less the noise in dBm",
            )
        if 0 <= beta_db.min() < beta_db.max() and np.median(beta_db) < 0.1:
            self.notes.append("beta_db is never negative and mostly near 0; if it is linear, save 10 log10 of it")

    def check_correlation(self) -> None:
        for site, matrices in enumerate(self.arrays.get("correlation", ())):
            size, adjoints = matrices.shape[1], matrices.conj().swapaxes(1, 2)
            if (skew := np.abs(matrices - adjoints).max(axis=(1, 2))).max() > _ROUNDING * np.abs(matrices).max():
                self._refuse("correlation", f"is not Hermitian at site {site}, user {skew.argmax()}; check its axes")
            means = np.einsum("kmm->k", matrices).real / size
            if abs(means[user := np.abs(means - 1).argmax()] - 1) > 10 * _ROUNDING:
                self._refuse(
                    "correlation",
                    f"has a mean diagonal of {means[user]:.4g} at site {site}, user {user}; "
                    "scale it to 1, and put the gain in beta_db",
                )
            matrices[:] = (matrices + adjoints) / (2 * means[:, None, None])
            try:
                np.linalg.cholesky(matrices + 1e-11 * np.eye(size))  # far quicker than the eigenvalues
            except np.linalg.LinAlgError:
                values, vectors = np.linalg.eigh(matrices)
                if values.min() < -_ROUNDING * math.sqrt(size):
                    self._refuse(
                        "correlation",
                        f"is not positive semidefinite at site {site}, user {values[:, 0].argmin()}, with the "
                        f"eigenvalue {values.min():.3g}; give E{{h hᴴ}} / β",
                    )
                matrices[:] = (vectors * values.clip(0)[:, None]) @ vectors.conj().swapaxes(1, 2)
