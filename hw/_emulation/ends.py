"""The radios that a scenario's link runs on."""

from dataclasses import dataclass

from dsp_blocks._channels import Fading
from dsp_blocks._scenario import Scenario
from hw._emulation.emulated import EmulatedLink
from hw._emulation.loopback import Loopback
from hw._radio import Radio


@dataclass
class LinkRadios:
    """Both ends, as symbol radios, and the true channel between them where it can be known."""

    base_station: Radio
    users: Radio
    truth: Fading | None = None


def link_radios(scenario: Scenario) -> LinkRadios:
    """The emulated radios of a scenario."""
    if scenario.waveform == "ofdm":
        link = EmulatedLink(scenario)
        return LinkRadios(link.base_station, link.users)
    loopback = Loopback(scenario)
    return LinkRadios(loopback.base_station, loopback.users, loopback.fading)
