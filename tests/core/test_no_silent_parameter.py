"""In each command, a flag changes the outputs, is refused, or gets a note; and one that is called ignored changes none.

The outputs are those of the command's real parts, with and without the flag.
"""

import contextlib

import click
import numpy as np
import pytest

from dsp_blocks import InputError, RunError, Scenario
from dsp_blocks._algorithms import gains
from dsp_blocks._parameters import PARAMETERS, under
from dsp_blocks._scenario import FRAME, on_radios
from flowgraphs import BaseStationProgram, UserProgram, run
from flowgraphs._cli import commands
from hw import Ether, calibrate
from hw._adapters.sigmf.replay import Replay
from tests.adapters.stations import air, on_the_air

SMALL = {"antennas": 8, "users": 2, "subbands": 9, "frames": 2, "placement": "inline", "estimator": "mean,blind"}
SMALL |= {"snr_down": 6, "beta_db": (0, -4), "precoder": "rzf"}
NETWORK = {"deployment": "cell-free", "sites": 4, "snr_down": None, "beta_db": None, "precoder": None}
ON_AIR = {"waveform": "ofdm", "channel": "rayleigh", "snr_down": 25, "snr_up": 10, "coherence_symbols": 80}
ON_AIR |= {"estimator": None, "frames": 3, "modulation": "256qam"}
OTHER = {"channel_estimator": "ls", "decoder_iterations": 1, "downlink_pilots": 1, "converter_bits": 8}
OTHER |= {"guard_symbols": 1, "multipath": 0.9, "correlation": 0.5, "frames": 1, "llr_scale": 0.1}
HOW_IT_RUNS = set(under("Stream")) - {"subbands", "frames"}


def other_value(name, scenario):
    declared, value = PARAMETERS[name], getattr(scenario, name)
    if name == "channel_statistics":
        return "told" if scenario.learns else "learned"
    if name == "medium":
        return "grid" if scenario.behind_radios else "radios"
    if name == "estimator":
        return "mean" if value == ("blind",) else "blind"
    if name in OTHER:
        return OTHER[name]
    choices = declared.choices or (declared.seam.built_in if declared.seam else ())
    if declared.kind is bool:
        return not value
    if declared.kind is str:
        return next((choice for choice in choices if choice not in (value, *(value or ()))), "off")
    if declared.many:
        return (min(value[0] + 3, declared.high), *value[1:]) if value else (3,)
    if declared.kind is int:
        return value + 2
    return min(1.5 * value or min(3, declared.high / 500), declared.high)


def numbers(tree):
    """All the numbers in some results, in one array."""
    if isinstance(tree, dict | list | tuple):
        return np.concatenate([np.zeros(0), *map(numbers, tree.values() if isinstance(tree, dict) else tree)])
    return np.nan_to_num(np.ravel(np.array(0 if tree is None or isinstance(tree, str) else tree, complex)))


def alike(one, other):
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-4, atol=1e-6)


class Tape(Replay):
    """Also keeps what is sent, and when."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.sent = []

    def transmit_part(self, samples, time, last):
        self.sent.append((time, samples.copy()))
        super().transmit_part(samples, time, last)

    def transmit(self, samples, time):
        self.sent.append((time, samples.copy()))
        super().transmit(samples, time)


def record(scenario, folder):
    with air(scenario) as radio:
        array = BaseStationProgram(scenario.replace(frames=None), radio, record=folder / "base_station")
        users = [UserProgram(scenario.replace(frames=4), radio, k, record=folder / f"user{k}") for k in range(2)]
        with on_the_air(array, *users) as (_, *runs):
            assert [each.result()["frames"]["heard"] for each in runs] == [4, 4]


def of_run(scenario, _):
    result = run(scenario)
    return result["estimators"], result.get("uplink"), result.get("radio")


def of_base_station(scenario, folder):
    radio = Tape(folder / "base_station", scenario.antennas, scenario.sample_rate)
    result = BaseStationProgram(scenario, radio).run()
    return radio.sent, result["receivers"], result["modem"]


def of_user(scenario, folder):
    radio = Tape(folder / "user0", 1, scenario.sample_rate)
    result = UserProgram(scenario, radio).run()
    return radio.sent, result["receivers"], result["modem"]


def of_air(scenario, _):
    ether, random, heard = Ether(on_radios(scenario)), np.random.default_rng(1), []
    for end in (ends := [ether.base_station, *ether.users]):
        end.transmit(0.2 * random.standard_normal((500, *end.shape)).astype(np.complex64), 9000)
    for end in ends:
        end.receive(out := np.empty((900, *end.shape), np.complex64), 8900)
        heard.append(out)
    return heard, scenario.sample_rate


def of_calibrate(scenario, _):
    with Ether(scenario := on_radios(scenario)).base_station as radio:
        return calibrate(scenario, radio).antenna_error_db, scenario.sample_rate


CASES = {
    "run symbols": {},
    "run coded": {"channel": "rician", "code_rate": 0.6, "uplink": True, "estimator": "blind,pilot"},
    "run moving": {"speed_kmh": 30},
    "run ofdm": {"impairments": "typical", "channel": "rayleigh"},
    "run cdl": {"channel": "cdl-c", "speed_kmh": 30, "estimator": "em"},
    "run grid": {"channel": "tdl-a", "medium": "grid", "estimator": "em,pilot"},
    "run tdl": {"channel": "tdl-a", "waveform": "symbols"},
    "run network": NETWORK,
    "base_station learns": ON_AIR | {"frames": None},
    "base_station told": ON_AIR | {"frames": None, "channel_statistics": "told", "uplink": True, "estimator": "pilot"},
    "user track": ON_AIR,
    "user mean": ON_AIR | {"estimator": "mean", "uplink": True},
    "user pilot": ON_AIR | {"estimator": "pilot", "speed_kmh": 300, "snr_up": 15, "modulation": "16qam"},
    "air still": ON_AIR,
    "air moving": ON_AIR | {"channel": "cdl-c", "speed_kmh": 30, "impairments": "harsh"},
    "calibrate emulated": ON_AIR | {"impairments": "typical"},
}
PROGRAMS = {
    "run": (commands.run.USE, of_run),
    "base_station": (commands.base_station.USE, of_base_station),
    "user": (commands.user.USE, of_user),
    "air": (commands.air.USE, of_air),
    "calibrate": (commands.calibrate.USE, of_calibrate),
}
# These are read, but show only on a real radio, in a second try, in a search for the carrier, or in another scenario.
SLOTS = "coherence_symbols downlink_symbols pilot_symbols guard_symbols beacon_every"
OF_A_USER = "frequency impairments carrier_offset clock_ppm decoder_iterations"
UNSEEN = {
    "run ofdm": "frequency",
    "run cdl": "backoff_db",
    "run grid": "guard_symbols prefix",
    "base_station learns": "frequency",
    "base_station told": "frequency channel correlation",
    "user track": OF_A_USER,
    "user mean": f"{OF_A_USER} channel_estimator channel_statistics llr_scale",
    "user pilot": f"{OF_A_USER} channel_estimator channel_statistics",
    "air still": f"{SLOTS} frequency prefix",
    "air moving": SLOTS,
    "calibrate emulated": f"{SLOTS} frequency snr_down",
}


def attempt(outputs, scenario, folder, name):
    """The other end was recorded once, so a station with another frame may not find it. It must then find an end
    that has its own frame."""
    try:
        return numbers(outputs(scenario, folder))
    except RunError:
        if outputs not in (of_base_station, of_user) or name not in dict(FRAME):
            raise
    (folder := folder / name).mkdir()
    record(scenario, folder)
    return numbers(outputs(scenario, folder))


@pytest.fixture
def few_draws(monkeypatch):
    monkeypatch.setattr(gains, "_WANTED_GAINS", 4000)
    yield
    gains._cached_constants.cache_clear()


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_notes_tell_just_the_flags_that_change_nothing(case, tmp_path, few_draws):
    (use, outputs), usual = PROGRAMS[case.split()[0]], Scenario(**SMALL | CASES[case])
    if outputs in (of_base_station, of_user):
        record(usual, tmp_path)
    context = click.Context(commands.calibrate_command)
    context.params["spec"] = None  # calibrate has no --radio
    before, silent, false, used = numbers(outputs(usual, tmp_path)), set(), set(), set()
    for name in sorted(PARAMETERS.keys() - HOW_IT_RUNS):
        with contextlib.suppress(InputError), context:
            changed = usual.replace(**{name: other_value(name, usual)})
            notes = set(use.notes(changed, [name])) - set(use.notes(usual, []))
            if any(note.startswith(f"{name} is ignored") for note in notes):
                left_out = usual.replace(**{name: None})
                without = before if left_out == usual else numbers(outputs(left_out, tmp_path))
                if not alike(numbers(outputs(changed, tmp_path)), without):
                    false.add(name)
            elif not notes and changed.waveform == usual.waveform:
                (silent if alike(attempt(outputs, changed, tmp_path, name), before) else used).add(name)
    assert sorted(false) == []
    assert sorted(silent - set(UNSEEN.get(case, "").split())) == []
    assert len(used) > 10 and used <= dict(use.parts).keys()  # which needs no scenario, and no numba
