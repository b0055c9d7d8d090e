"""What goes on the air: the blocks at the edge of the link, and what they ask of the blocks within."""

from dsp_blocks._core import Output, Slot
from dsp_blocks._mimo import Combiner
from dsp_blocks._ofdm import DelayAligner, Layout, OfdmDealer
from dsp_blocks._receiver import Estimator, UplinkPhaseTracker
from dsp_blocks._scenario import Scenario
from flowgraphs._links.media import Medium, SampledAir, SymbolAir
from flowgraphs._runtime import Flowgraph


class Waveform:
    """The paper's bare symbols, which need nothing at the edge. Other waveforms say where they differ."""

    learns = False  # whether the base station must learn the large-scale fading
    quarter_turns = False  # whether users know their phase only up to a quarter-turn

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def spent(self, slot: Slot) -> float:
        """The symbols of a frame that a data slot's goodput is counted over, its pilots included."""
        return (self.scenario.frame.lengths[slot] + self.scenario.frame.lengths[slot - 1]) * self.scenario.subbands

    def medium(self, graph: Flowgraph) -> Medium:
        """The emulated air."""
        return SymbolAir(graph)

    @property
    def parts(self) -> int:
        """Into how many the subbands or the sites are cut, for as many of the base station's workers."""
        return self.scenario.base_station_workers

    def dealt(self, graph: Flowgraph, symbols: Output) -> list[Output]:
        """A part's downlink symbols, for each worker that precodes some."""
        return [symbols]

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

    def spent(self, slot: Slot) -> float:
        return Layout(self.scenario).spent(slot)

    def medium(self, graph: Flowgraph) -> Medium:
        return SampledAir(graph)

    @property
    def parts(self) -> int:
        return 1  # learning and the transforms need all subbands, so the workers take chunks in turn

    def dealt(self, graph: Flowgraph, symbols: Output) -> list[Output]:
        if (workers := self.scenario.base_station_workers) == 1:
            return [symbols]
        graph.connect(symbols, dealer := OfdmDealer(self.scenario, self.scenario.users, workers))
        return dealer.outputs

    def estimator(self, kind: type[Estimator]) -> type[Estimator]:
        return kind.behind_radio or kind

    def for_precoding(self, graph: Flowgraph, estimate: Output) -> Output:
        graph.connect(estimate, aligner := DelayAligner(*estimate.shape))
        return aligner.output

    def combined(self, graph: Flowgraph, combiner: Combiner) -> Output:
        graph.connect(combiner, tracker := UplinkPhaseTracker(self.scenario))
        graph.connect(combiner.noise, tracker.noise)
        return tracker.output


_WAVEFORMS = {"symbols": Waveform, "ofdm": Ofdm}


def waveform_of(scenario: Scenario) -> Waveform:
    """The scenario's waveform."""
    return _WAVEFORMS[scenario.waveform](scenario)
