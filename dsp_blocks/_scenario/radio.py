"""The rules of the waveform and the medium."""

from dsp_blocks._core import AUTO, InputError, fft_size
from dsp_blocks._parameters import HARSH, TYPICAL, Parameters
from dsp_blocks._scenario.defaults import fill, refuse
from dsp_blocks._scenario.names import channel_class

_FEWEST_SUBCARRIERS, _MOST_SUBCARRIERS = 32, 6144
_MOST_ANTENNAS, _MOST_KEYHOLES = 256, 64


def _usual_prefix(scenario: Parameters) -> int:
    return max(16, fft_size(scenario.subbands * scenario.subband_width) // 8)


def settle_waveform(scenario: Parameters) -> None:
    wideband = channel_class(scenario).wideband
    if scenario.channel_file or wideband:
        fill(scenario, multipath=0.0)
    chosen = {"none": {}, "typical": TYPICAL, "harsh": HARSH}[scenario.impairments]
    fill(scenario, **{name: chosen.get(name, 0 * harsh) for name, harsh in HARSH.items()})
    faults = [name for name in ("impairments", *HARSH) if getattr(scenario, name) not in (0, "none")]
    asked = faults or scenario.medium == "radios" or (wideband and scenario.modulation != "gaussian")
    fill(scenario, waveform="ofdm" if asked else "symbols")
    fill(scenario, subbands=16 if scenario.networked and scenario.ofdm else 64)
    physical = (wideband or scenario.speed_kmh) and scenario.sample_rate is AUTO
    fill(scenario, subcarrier_spacing=30e3 if physical else 0.0, sample_rate=1e6, prefix=_usual_prefix(scenario))
    if scenario.subcarrier_spacing:
        vars(scenario)["sample_rate"] = scenario.subcarrier_spacing * fft_size(
            scenario.subbands * scenario.subband_width
        )
    if scenario.calibration.lower() in ("auto", "off"):
        vars(scenario)["calibration"] = scenario.calibration.lower()
    _check_medium(
        scenario,
        faults + ["calibration"] * (scenario.calibration != "auto") + ["medium"] * (scenario.medium == "radios"),
    )
    if scenario.ofdm:
        fill(scenario, estimator=("mean", "blind", "em"), decide="slot")
        vars(scenario)["code_rate"] = scenario.code_rate or 0.5  # the code settles the quarter-turn
        _check_link(scenario)
        _check_sizes(scenario)


def _check_medium(scenario: Parameters, asked: list[str]) -> None:
    """``asked`` are the parameters that call for OFDM. All but multipath call for radios too."""
    if asked and not scenario.ofdm:
        raise InputError(f"{asked[0]}: bare symbols pass no radio; choose the waveform ofdm")
    for name in (name for name in asked if name != "multipath"):
        if scenario.networked:
            raise InputError(f"{name}: radios at several sites would each have a clock, which is not modelled; drop it")
        if not scenario.behind_radios:
            raise InputError(f"{name}: the grid passes no radio; drop it, or choose the medium radios")


def _check_link(scenario: Parameters) -> None:
    refuse(
        {
            "modulation: ofdm tracks the phase on a constellation; choose a QAM": scenario.modulation == "gaussian",
            "multipath: measured channels are used as they are; drop it": scenario.multipath and scenario.channel_file,
            "converter_bits: one bit has no level for silence; give 2 or more, or 0": scenario.converter_bits == 1,
            "calibration: the name is empty; give auto, off or a file": not scenario.calibration,
        }
    )


def _check_sizes(scenario: Parameters) -> None:
    subcarriers = scenario.subbands * scenario.subband_width
    if not _FEWEST_SUBCARRIERS <= subcarriers <= _MOST_SUBCARRIERS:
        raise InputError(
            f"subbands: {scenario.subbands} of subband_width {scenario.subband_width} make {subcarriers} subcarriers; "
            f"ofdm takes {_FEWEST_SUBCARRIERS} to {_MOST_SUBCARRIERS}"
        )
    size = fft_size(subcarriers)
    spare = max(1 / 8 - scenario.carrier_offset / size, 0)
    limits = {
        "antennas": _MOST_ANTENNAS,
        "keyholes": _MOST_KEYHOLES,
        "prefix": size // 2,
        "timing_offset": size / scenario.prefix / 2,
        "carrier_offset": size / 8,
        "clock_ppm": 1e6 * spare * scenario.sample_rate / (scenario.frequency or 1),
    }
    for name, most in limits.items():
        if (value := getattr(scenario, name)) > most:
            raise InputError(f"{name}: {value:g} is too much for ofdm with an FFT of {size}; give at most {most:g}")


def check_comb(scenario: Parameters) -> None:
    """Refuse downlink pilots that do not fit into the slot or the band."""
    rows = scenario.downlink_symbols // scenario.subband_width
    if scenario.pilot_rows and scenario.pilot_rows[-1] >= rows:
        raise InputError(
            f"pilot_positions: {scenario.pilot_rows[-1]} is past the downlink's {rows} whole OFDM symbols, which count "
            "from 0; give an earlier one, or raise downlink_symbols"
        )
    if scenario.pilot_rows and scenario.pilot_ports > scenario.subbands * scenario.subband_width:
        raise InputError("users: each needs a subcarrier for its pilots; raise subbands, or drop the estimator pilot")
