"""Every parameter that is set changes the figures, gets a note, or is refused."""

import pytest

from dsp_blocks import InputError, RunError, Scenario
from dsp_blocks._parameters import PARAMETERS, under
from flowgraphs import run

SMALL = {"antennas": 8, "users": 2, "subbands": 9, "frames": 2, "placement": "inline", "estimator": "mean,blind"}
SMALL |= {"snr_down": 6, "beta_db": (0, -4), "precoder": "rzf"}
SETTINGS = {
    "symbols": {},
    "coded": {"channel": "rician", "code_rate": 0.6, "uplink": True},
    "ofdm": {"impairments": "typical", "channel": "rayleigh"},
    "cdl": {"channel": "cdl-c", "speed_kmh": 30, "estimator": "em"},
    "grid": {"channel": "tdl-a", "waveform": "symbols"},
    "network": {"deployment": "cell-free", "sites": 4, "snr_down": None, "beta_db": None, "precoder": None},
}
OTHER_ALGORITHM = {"estimator": "genie", "channel_estimator": "ls"}
HOW_IT_RUNS = set(under("Stream")) - {"subbands", "frames"}
# These shape the frame or tune a radio, which shows in the figures only with motion or uplink data.
WITHOUT_EFFECT = {"ofdm": {"frequency", "guard_symbols"}, "cdl": {"guard_symbols"}, "grid": {"prefix"}}


def other_value(name, scenario):
    declared, value = PARAMETERS[name], getattr(scenario, name)
    if name in OTHER_ALGORITHM:
        return OTHER_ALGORITHM[name]
    choices = declared.choices or (declared.seam.built_in if declared.seam else ())
    if declared.kind is bool:
        return not value
    if declared.kind is str:
        return next((choice for choice in choices if choice not in (value, *(value or ()))), "off")
    if declared.many:
        return (min(value[0] + 3, declared.high), *value[1:]) if value else (3,)
    if declared.kind is int:
        return 1 if name == "decoder_iterations" else value + 2
    return min(1.5 * value or min(3, declared.high / 500), declared.high)


def figures(scenario):
    result = run(scenario)
    return result["estimators"], result.get("uplink"), result.get("radio")


@pytest.mark.slow
@pytest.mark.parametrize("setting", SETTINGS)
def test_no_parameter_is_ignored_in_silence(setting):
    scenario = Scenario(**SMALL | SETTINGS[setting])
    before, silent = figures(scenario), set()
    for name in PARAMETERS.keys() - HOW_IT_RUNS:
        try:
            changed = scenario.replace(**{name: other_value(name, scenario)})
            alike = (changed.notes, changed.waveform) == (scenario.notes, scenario.waveform)
            if alike and figures(changed) == before:
                silent.add(name)
        except (InputError, RunError):
            pass
    assert not " ".join(sorted(silent - WITHOUT_EFFECT.get(setting, set())))
