"""The rules of the small-scale fading."""

import os

from dsp_blocks._core import AUTO, InputError, Own, choose, even_angles
from dsp_blocks._parameters import CHANNELS, PARAMETERS, Parameters, measured_channels
from dsp_blocks._scenario.defaults import fill

_USUAL_USERS, _USUAL_K_FACTOR_DB = 10, 10.0
_MOST_TURNS = 2  # of Doppler phase in one frame


def settle_channel(scenario: Parameters) -> None:
    fill(
        scenario,
        channel="rician" if scenario.k_factor_db is not AUTO else "rayleigh" if scenario.networked else "keyhole",
    )
    fill(scenario, k_factor_db=_USUAL_K_FACTOR_DB)
    try:
        if not isinstance(scenario.channel, Own):
            vars(scenario)["channel"] = choose("channel", scenario.channel, CHANNELS.built_in)
    except InputError as error:
        if not (set(scenario.channel) & {".", os.sep} or os.path.exists(scenario.channel)):
            raise InputError(f"{error}, or give a file of measured channels, or FILE.py:Class") from None
    if scenario.channel_file:
        _settle_file(scenario)
    fill(scenario, users=_USUAL_USERS)
    fill(scenario, keyholes=len(scenario.keyhole_gains or [1]))
    fill(scenario, keyhole_gains=(1.0,) * scenario.keyholes)
    fill(scenario, user_angles=even_angles(scenario.users))

    if len(scenario.keyhole_gains) != scenario.keyholes:
        raise InputError(
            f"keyhole_gains: {len(scenario.keyhole_gains)} gains for {scenario.keyholes} keyholes; give one each"
        )
    if max(scenario.keyhole_gains) < 1e-6:
        raise InputError("keyhole_gains: all are zero; give at least one above 1e-6")
    if len(scenario.user_angles) != scenario.users:
        raise InputError(f"user_angles: {len(scenario.user_angles)} angles for {scenario.users} users; give one each")
    if scenario.doppler and scenario.speed_kmh:
        raise InputError("speed_kmh: doppler says the same in other units; give one of them")
    if scenario.speed_kmh and not scenario.frequency:
        raise InputError("frequency: a speed has no Doppler shift at 0 Hz; give the carrier")
    if scenario.doppler * scenario.coherence_symbols > _MOST_TURNS:
        raise InputError(
            f"doppler: {scenario.doppler:g} is over {_MOST_TURNS} cycles in a frame of {scenario.coherence_symbols} "
            "symbols; give the shift in hertz times the symbol time, "
            f"at most {_MOST_TURNS / scenario.coherence_symbols:g}"
        )


def _settle_file(scenario: Parameters) -> None:
    if scenario.networked:
        raise InputError("channel: a file holds the channels of one array, and a deployment has many; choose a model")
    for name in ("correlation", "doppler", "speed_kmh"):
        if getattr(scenario, name):
            raise InputError(f"{name}: measured channels are used as they are; drop it, or choose a channel model")
    measured = measured_channels(scenario)
    snapshots, users, antennas = measured.snapshots.shape
    fill(scenario, antennas=antennas)
    fill(scenario, users=users if users > 1 else min(_USUAL_USERS, snapshots if measured.trace else _USUAL_USERS))

    def refusal(name: str, cause: str, fix: str) -> InputError:
        return InputError(f"{name}: {scenario.channel} has {cause} ({measured.reading}); {fix}")

    for name, count in (("antennas", antennas), ("users", scenario.users)):
        if count > (most := PARAMETERS[name].high):
            raise refusal("channel", f"{count} {name}, over {most}", "check channel_axes")
    if scenario.antennas != antennas:
        raise refusal("antennas", f"{antennas}, not {scenario.antennas}", "leave it out, or check channel_axes")
    if scenario.users > (most := users if users > 1 else snapshots):
        raise refusal("users", f"usable channels for {most}, not {scenario.users}", "lower it, or check channel_axes")
