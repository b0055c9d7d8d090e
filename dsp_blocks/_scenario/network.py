"""The rules of each kind of deployment, and the network that it makes."""

import functools
import hashlib
import math
import os
from collections.abc import Callable

from dsp_blocks._core import InputError, choose
from dsp_blocks._deployment import Deployment, cell_free, cellular, check_size, one_cell, read_deployment
from dsp_blocks._parameters import ONE_CELL, PARAMETERS, Parameters
from dsp_blocks._scenario.rules import fill

_NARROWEST_CELL = 80  # metres: users keep 35 m from their site


def _settle_one_cell(scenario: Parameters) -> None:
    fill(scenario, sites=1, precoder="zf", channel_estimator="lmmse")
    if scenario.sites != 1:
        raise InputError(f"sites: one cell has one, not {scenario.sites}; choose the deployment cell-free or cellular")


def _settle_cell_free(scenario: Parameters) -> None:
    fill(scenario, sites=100, antennas=4, users=40, snr_down=10 * math.log10(200))
    _as_in_the_books(scenario, min(10, scenario.users))


def _settle_cellular(scenario: Parameters) -> None:
    fill(scenario, sites=16, antennas=100, subbands=16)
    fill(scenario, users=10 * scenario.sites)
    sites, across = scenario.sites, math.isqrt(scenario.sites)
    if across**2 != sites:
        raise InputError(f"sites: {sites} cells make no square grid; give {across**2} or {(across + 1) ** 2}")
    if scenario.users % sites:
        raise InputError(f"users: {scenario.users} in all do not fill {sites} cells equally; give a multiple of that")
    if scenario.area_side < _NARROWEST_CELL * across:
        raise InputError(f"area_side: {sites} cells need {_NARROWEST_CELL * across} m; raise it, or lower sites")
    fill(scenario, snr_down=10 * math.log10(100 * scenario.users / sites))
    _as_in_the_books(scenario, scenario.users // sites)


def _as_in_the_books(scenario: Parameters, pilots: int) -> None:
    digest = hashlib.blake2b(f"drop {scenario.seed}".encode(), digest_size=4).digest()  # it must not tell the seed
    fill(scenario, pilot_symbols=pilots, snr_up=20.0, drop=int.from_bytes(digest))
    if not scenario.uplink:
        fill(
            scenario,
            downlink_symbols=max(scenario.coherence_symbols - scenario.pilot_symbols - scenario.guard_symbols, 1),
        )


def _settle_file(scenario: Parameters) -> None:
    arrays = read_deployment(scenario.deployment).arrays
    sizes = dict(zip(("sites", "users"), arrays["beta_db"].shape, strict=True))
    if "correlation" in arrays:
        sizes["antennas"] = arrays["correlation"].shape[2]
    fill(scenario, **{"antennas": 1} | sizes)
    for name, size in sizes.items():
        if (given := getattr(scenario, name)) != size:
            raise InputError(f"{name}: {scenario.deployment} has {size}, not {given}; leave it out")
    if "pilot" in arrays:
        fill(scenario, pilot_symbols=(pilots := int(arrays["pilot"].max()) + 1))
        if scenario.pilot_symbols < pilots:
            raise InputError(f"pilot_symbols: pilot in {scenario.deployment} needs {pilots}; give at least that")


KINDS = {ONE_CELL: _settle_one_cell, "cell-free": _settle_cell_free, "cellular": _settle_cellular}
DROPPED = {"cell-free": cell_free, "cellular": cellular}  # those of which each drop is another


def settle_network(scenario: Parameters) -> None:
    try:
        vars(scenario)["deployment"] = choose("deployment", scenario.deployment, KINDS)
    except InputError as error:
        if not (set(scenario.deployment) & {".", os.sep} or os.path.exists(scenario.deployment)):
            raise InputError(f"{error}, or give a .npz, .mat or HDF5 file") from None
    KINDS.get(scenario.deployment, _settle_file)(scenario)
    if scenario.networked:
        fill(scenario, precoder="lp-mmse", channel_estimator="correlated-lmmse", frames=20)
        for name in ("sites", "users", "antennas"):
            if (count := getattr(scenario, name)) > (most := PARAMETERS[name].high):
                raise InputError(f"{name}: {scenario.deployment} has {count}, over the limit of {most}; use fewer")
        check_size(scenario.sites, scenario.users, scenario.antennas)
        if any(scenario.beta_db or ()):
            raise InputError("beta_db: a deployment has its own for each site; drop it")
    fill(scenario, drop=0, snr_down=15.0, snr_up=5.0)


def network_of(scenario: Parameters) -> Deployment:
    antennas, pilots = scenario.antennas, scenario.pilot_symbols
    if not scenario.networked:
        return one_cell(antennas, scenario.beta_db, pilots)
    if setup := DROPPED.get(scenario.deployment):
        return _kept(setup, scenario.sites, antennas, scenario.users, pilots, scenario.area_side, scenario.drop)
    return _kept(read_deployment(scenario.deployment).completed, antennas, pilots)


@functools.lru_cache(maxsize=4)
def _kept(make: Callable[..., Deployment], *arguments: object) -> Deployment:
    return make(*arguments)
