"""A stored scenario in words, for headings."""

from collections.abc import Mapping
from typing import Any

from dsp_blocks._parameters.declared import ONE_CELL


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
