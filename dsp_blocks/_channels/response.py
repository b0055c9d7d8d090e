"""A 3GPP channel over time and frequency, as an array."""

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._channels.delay_lines import (
    ClusteredLine,
    DelayLine,
    Panel,
    TappedLine,
    delay_phasors,
    sum_paths,
    tables,
)
from dsp_blocks._core import Array, InputError, as_array, checked, choose, even_angles, scalar

_MOST_ENTRIES = 2**28


def channel_response(
    model: str,
    times: ArrayLike,
    frequencies: ArrayLike,
    users: int,
    antennas: int,
    *,
    doppler_hz: float = 0.0,
    delay_spread_ns: float = 100.0,
    user_angles: ArrayLike | None = None,
    array_rows: int = 1,
    polarisation: str = "dual",
    element: str = "38.901",
    seed: ArrayLike = 0,
) -> Array:
    """A realisation of ``"cdl-a"`` to ``"cdl-e"`` or ``"tdl-a"`` to ``"tdl-e"``, of unit mean power.

    ``times`` are in seconds and ``frequencies`` in Hz from the carrier. The result is complex64 ``(*seed.shape, times,
    frequencies, users, antennas)``: an array of seeds gives a batch. A seed's realisation is the same wherever it is
    sampled. ``doppler_hz`` is the greatest Doppler shift, and ``user_angles`` are bearings in degrees (spread evenly
    within ±60°). The array of a TDL model is a line; ``array_rows``, ``polarisation`` (or ``"single"``) and ``element``
    (or ``"isotropic"``) are those of a CDL model.

    >>> times, frequencies = np.arange(14) / 28e3, np.arange(-36, 36) * 30e3
    >>> channel_response("cdl-c", times, frequencies, users=4, antennas=4, doppler_hz=100).shape
    (14, 72, 4, 4)
    """
    model = choose("model", str(model), [name for name in tables() if name != "ray_offsets"])
    times, frequencies = (
        checked(name, np.atleast_1d(as_array(name, values)), (name,), float)
        for name, values in (("times", times), ("frequencies", frequencies))
    )
    users, antennas = scalar("users", users, int, 1, 256), scalar("antennas", antennas, int, 1, 4096)
    angles = even_angles(users) if user_angles is None else checked("user_angles", user_angles, (users,), float)
    cycles = scalar("doppler_hz", doppler_hz, float, 0, 1e9) * times
    spread, seeds = scalar("delay_spread_ns", delay_spread_ns, float, 0, 1e7) * 1e-9, as_array("seed", seed)
    shape = len(times), len(frequencies), users, antennas
    if (entries := seeds.size * len(times) * max(len(frequencies), 24) * users * antennas) > _MOST_ENTRIES:
        raise InputError(
            f"times: that is {entries:,} entries, over the limit of {_MOST_ENTRIES:,}; ask for it in parts"
        )
    panel = (
        scalar("array_rows", array_rows, int, 1, 4096),
        choose("polarisation", str(polarisation), ("dual", "single")),
        choose("element", str(element), ("38.901", "isotropic")),
    )
    line: DelayLine
    if model.startswith("cdl"):
        line = ClusteredLine(model, Panel(antennas, *panel), angles)
    elif panel == (1, "dual", "38.901"):
        line = TappedLine(model, antennas, angles)
    else:
        raise InputError(f"model: {model} has no array_rows, polarisation or element; drop them, or choose a CDL model")
    phasors, out = delay_phasors(frequencies, line.delays * spread), np.empty((*seeds.shape, *shape), np.complex64)
    for place, each in np.ndenumerate(seeds):
        out[place] = sum_paths(phasors, line.rays(scalar("seed", each, int, 0, 2**53), 0).at(cycles))
    return out
