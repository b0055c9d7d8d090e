"""The parameters of a network of sites. One cell is the plain case."""

import functools
import hashlib
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from dsp_blocks._core import InputError
from dsp_blocks._scenario.parameters import AUTO, ParameterGroup, choose, parameter

if TYPE_CHECKING:
    from dsp_blocks._deployment import Deployment, StoredDeployment

ONE_CELL, _USUAL_SIDE = "one-cell", 1000.0
_NARROWEST_CELL = 80  # metres: users keep 35 m from their site


class _OneCell:
    """A kind of deployment: it settles the parameters that follow from it, and makes the ``Deployment``."""

    random: ClassVar[bool] = False  # whether each drop is another

    def settle(self, scenario: Any) -> None:
        _defaults(scenario, sites=1, precoder="zf", channel_estimator="lmmse")
        if scenario.sites != 1:
            raise InputError(
                f"sites: one cell has one, not {scenario.sites}; choose the deployment cell-free or cellular"
            )

    def make(self, scenario: Any) -> "Deployment":
        from dsp_blocks._deployment import one_cell

        return one_cell(scenario.antennas, scenario.beta_db, scenario.pilot_symbols)


class _CellFree(_OneCell):
    random = True

    def settle(self, scenario: Any) -> None:
        _defaults(scenario, sites=100, antennas=4, users=40, snr_down=10 * math.log10(200))
        self._as_in_the_books(scenario, min(10, scenario.users))

    def make(self, scenario: Any) -> "Deployment":
        from dsp_blocks._deployment import cell_free

        return _dropped(cell_free, scenario)

    def _as_in_the_books(self, scenario: Any, pilots: int) -> None:
        digest = hashlib.blake2b(f"drop {scenario.seed}".encode(), digest_size=4).digest()  # it must not tell the seed
        _defaults(scenario, pilot_symbols=pilots, snr_up=20.0, drop=int.from_bytes(digest))
        rest = scenario.coherence_symbols - scenario.pilot_symbols - scenario.guard_symbols
        _defaults(scenario, downlink_symbols=max(rest, 1))


class _Cellular(_CellFree):
    def settle(self, scenario: Any) -> None:
        _defaults(scenario, sites=16, antennas=100, subbands=16)
        _defaults(scenario, users=10 * scenario.sites)
        sites, across = scenario.sites, math.isqrt(scenario.sites)
        if across**2 != sites:
            raise InputError(f"sites: {sites} cells make no square grid; give {across**2} or {(across + 1) ** 2}")
        if scenario.users % sites:
            raise InputError(
                f"users: {scenario.users} in all do not fill {sites} cells equally; give a multiple of that"
            )
        if scenario.area_side < _NARROWEST_CELL * across:
            raise InputError(f"area_side: {sites} cells need {_NARROWEST_CELL * across} m; raise it, or lower sites")
        _defaults(scenario, snr_down=10 * math.log10(100 * scenario.users / sites))
        self._as_in_the_books(scenario, scenario.users // sites)

    def make(self, scenario: Any) -> "Deployment":
        from dsp_blocks._deployment import cellular

        return _dropped(cellular, scenario)


class _File(_OneCell):
    def settle(self, scenario: Any) -> None:
        arrays = _stored(scenario).arrays
        sizes = dict(zip(("sites", "users"), arrays["beta_db"].shape, strict=True))
        if "correlation" in arrays:
            sizes["antennas"] = arrays["correlation"].shape[2]
        _defaults(scenario, **{"antennas": 1} | sizes)
        for name, size in sizes.items():
            if (given := getattr(scenario, name)) != size:
                raise InputError(f"{name}: {scenario.deployment} has {size}, not {given}; leave it out")
        if "pilot" in arrays:
            _defaults(scenario, pilot_symbols=(pilots := int(arrays["pilot"].max()) + 1))
            if scenario.pilot_symbols < pilots:
                raise InputError(f"pilot_symbols: pilot in {scenario.deployment} needs {pilots}; give at least that")

    def make(self, scenario: Any) -> "Deployment":
        return _completed(_stored(scenario), scenario.antennas, scenario.pilot_symbols)


_KINDS = {ONE_CELL: _OneCell(), "cell-free": _CellFree(), "cellular": _Cellular()}


@dataclass(frozen=True, kw_only=True)
class NetworkParameters(ParameterGroup):
    """Network."""

    deployment: str = parameter(
        ONE_CELL,
        str,
        "one-cell, cell-free, cellular, or a .npz, .mat or HDF5 file. In a network, antennas and snr_down are each "
        "site's, users are all of them, and defaults follow the set-up.",
        file=True,
    )
    sites: int = parameter(AUTO, int, "Sites (100 in cell-free, 16 in cellular, or the file's).", low=1, high=4096)
    area_side: float = parameter(_USUAL_SIDE, float, "Side of the network's square, in metres.", low=10, high=10_000)
    drop: int = parameter(AUTO, int, "Which placement of sites and users (one for each seed).", low=0, high=2**53)

    @property
    def networked(self) -> bool:
        """Whether the deployment gives the large-scale fading, the correlation and the power of each site."""
        return self.deployment != ONE_CELL

    @property
    def random_drops(self) -> bool:
        """Whether each ``drop`` is another network."""
        return self._kind.random

    @property
    def network(self) -> "Deployment":
        """The sites' slow statistics."""
        return self._kind.make(self)

    @property
    def total_antennas(self: Any) -> int:
        """Of all sites, which follow one another along a stream's last axis."""
        return int(self.sites * self.antennas)

    @property
    def _kind(self) -> _OneCell:
        return _KINDS.get(self.deployment) or _File()

    def _network_stamp(self) -> str:
        return "" if self.deployment in _KINDS else _stored(self).stamp

    def _network_notes(self: Any) -> tuple[str, ...]:
        unused = {"drop": self.drop, "area_side": self.area_side != _USUAL_SIDE} if not self.random_drops else {}
        notes = [f"{name} is ignored where the deployment is {self.deployment}" for name in unused if unused[name]]
        if not self.networked and self.pilot_symbols < self.users:
            notes.append(f"pilot_symbols is below the {self.users} users, so they share pilots, with contamination")
        if self.deployment not in _KINDS:
            notes += _stored(self).notes
            if not {"snr_up", "snr_down"} & set(self.given):
                notes.append(
                    f"a deployment file holds no powers: snr_up is {self.snr_up:g} and snr_down {self.snr_down:g}"
                )
        return tuple(notes)

    def _settle(self: Any) -> None:
        try:
            object.__setattr__(self, "deployment", choose("deployment", self.deployment, _KINDS))
        except InputError as error:
            if not (set(self.deployment) & {".", os.sep} or os.path.exists(self.deployment)):
                raise InputError(f"{error}, or give a .npz, .mat or HDF5 file") from None
        self._kind.settle(self)
        if self.networked:
            self._settle_network()
        _defaults(self, drop=0, snr_down=15.0, snr_up=5.0, subbands=64)

    def _settle_network(self: Any) -> None:
        from dsp_blocks._deployment import check_size

        _defaults(self, channel="rayleigh", precoder="lp-mmse", channel_estimator="correlated-lmmse", frames=20)
        for name in ("sites", "users", "antennas"):
            if getattr(self, name) > (most := self.__dataclass_fields__[name].metadata["parameter"].high):
                raise InputError(
                    f"{name}: {self.deployment} has {getattr(self, name)}, over the limit of {most}; use fewer"
                )
        check_size(self.sites, self.users, self.antennas)
        own_fading = "a deployment has correlated Rayleigh fading of its own; drop it"
        refusals = {
            f"channel: {own_fading}": str(self.channel).lower() != "rayleigh",
            f"correlation: {own_fading}": self.correlation,
            "beta_db: a deployment has its own for each site; drop it": any(self.beta_db or ()),
            "power_control: a deployment has its own power shares; drop it": self.power_control != "equal",
            "uplink: a deployment carries uplink pilots, but no uplink data; drop it": self.uplink,
        }
        for message, refused in refusals.items():
            if refused:
                raise InputError(message)


def antennas_in_words(stored: Mapping[str, Any]) -> str:
    """For a heading, from a scenario as results store it."""
    antennas = f"{stored['antennas']} antenna" + "s" * (stored["antennas"] > 1)
    return f"{stored['sites']} sites of {antennas}" if stored.get("sites", 1) > 1 else antennas


def powers_in_words(stored: Mapping[str, Any]) -> str:
    """Likewise. In a network β holds the noise, so the two SNRs are transmit powers."""
    form = "{snr_down:.3g} dBm down and {snr_up:.3g} dBm up"
    if stored.get("deployment", ONE_CELL) == ONE_CELL:
        form = "SNR {snr_down:g} dB down and {snr_up:g} dB up"
    return form.format(**stored)


def _defaults(scenario: Any, **values: object) -> None:
    for name, value in values.items():
        scenario._default(name, value)


def _stored(scenario: Any) -> "StoredDeployment":
    from dsp_blocks._deployment import read_deployment

    return read_deployment(scenario.deployment)


def _dropped(setup: Any, scenario: Any) -> "Deployment":
    sizes = scenario.sites, scenario.antennas, scenario.users, scenario.pilot_symbols, scenario.area_side
    return _kept(setup, *sizes, scenario.drop)


def _completed(stored: "StoredDeployment", antennas: int, pilots: int) -> "Deployment":
    return _kept(stored.completed, antennas, pilots)


@functools.lru_cache(maxsize=4)
def _kept(make: Any, *arguments: object) -> Any:
    return make(*arguments)
