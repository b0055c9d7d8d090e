"""What goes on the air: the blocks at the edge of the link, and what they ask of the blocks within."""

from typing import NamedTuple

from dsp_blocks._channels import Fading
from dsp_blocks._core import Output, Slot
from dsp_blocks._mimo import Combiner
from dsp_blocks._ofdm import DelayAligner, Layout, UplinkPhaseTracker
from dsp_blocks._receiver import Estimator
from dsp_blocks._scenario import Scenario
from flowgraphs._runtime import Flowgraph
from hw._emulation import EmulatedLink, Loopback
from hw._radio import Air, BurstAir


class Medium(NamedTuple):
    """The two directions between the ends, and the true channel where it can be known."""

    uplink: Air
    downlink: Air
    truth: Fading | None


class Waveform:
    """The paper's bare symbols, which need nothing at the edge. Other waveforms say where they differ."""

    learns = False  # whether the base station must learn the large-scale fading
    quarter_turns = False  # whether users know their phase only up to a quarter-turn

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def spent(self, slot: Slot) -> int:
        """The symbols of a frame that a data slot's goodput is counted over, its pilots included."""
        return (self.scenario.frame.lengths[slot] + self.scenario.frame.lengths[slot - 1]) * self.scenario.subbands

    def medium(self) -> Medium:
        """The emulated air."""
        ends, frame = Loopback(self.scenario), self.scenario.frame
        up, down = Air(ends.users, ends.base_station, frame), Air(ends.base_station, ends.users, frame)
        return Medium(up, down, ends.fading)

    def estimator(self, kind: type[Estimator]) -> type[Estimator]:
        """The gain estimator that runs under this one's name."""
        return kind

    def for_precoding(self, graph: Flowgraph, estimate: Output) -> Output:
        """The channel estimate as the beamformer should see it."""
        return estimate

    def combined(self, graph: Flowgraph, combiner: Combiner) -> Output:
        """A combiner's symbols, ready to be demapped."""
        return combiner.output


class Ofdm(Waveform):
    """CP-OFDM between sampled radios."""

    learns = quarter_turns = True

    def spent(self, slot: Slot) -> int:
        return Layout(self.scenario).spent(slot)

    def medium(self) -> Medium:
        ends, frame = EmulatedLink(self.scenario), self.scenario.frame
        up, down = BurstAir(ends.users, ends.base_station, frame), BurstAir(ends.base_station, ends.users, frame)
        return Medium(up, down, None)

    def estimator(self, kind: type[Estimator]) -> type[Estimator]:
        return kind.behind_radio or kind

    def for_precoding(self, graph: Flowgraph, estimate: Output) -> Output:
        graph.connect(estimate, aligner := DelayAligner(*estimate.shape))
        return aligner.output

    def combined(self, graph: Flowgraph, combiner: Combiner) -> Output:
        link, length = self.scenario, self.scenario.frame.lengths[Slot.UPLINK_DATA]
        tracker = UplinkPhaseTracker(link.subbands, link.users, length, link.modulation, link.subband_width)
        graph.connect(combiner, tracker)
        graph.connect(combiner.noise, tracker.noise)
        return tracker.output


_WAVEFORMS = {"symbols": Waveform, "ofdm": Ofdm}


def waveform_of(scenario: Scenario) -> Waveform:
    """The scenario's waveform."""
    return _WAVEFORMS[scenario.waveform](scenario)
