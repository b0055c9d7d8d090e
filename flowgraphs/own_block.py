"""A block of your own, in a process of its own. Copy it and change it: ``python -m flowgraphs.own_block``."""

import numpy as np

import dsp_blocks as dsp
from flowgraphs import Flowgraph
from hw import Air, Loopback


class Limiter(dsp.Block):
    """Power amplifiers that saturate ``backoff_db`` above the mean power of an antenna."""

    def __init__(self, scenario: dsp.Scenario, backoff_db: float) -> None:
        self.input = dsp.Input(scenario.subbands, scenario.antennas)
        self.output = dsp.Output(scenario.subbands, scenario.antennas)
        self.limit = (scenario.downlink_power / scenario.antennas) ** 0.5 * 10 ** (backoff_db / 20)
        self.samples = self.limited = 0

    def work(self, chunk: dsp.Chunk) -> None:
        amplitude = np.abs(chunk.samples)
        self.samples += amplitude.size
        self.limited += int(np.count_nonzero(amplitude > self.limit))
        self.output.send(chunk.samples * (self.limit / np.maximum(amplitude, self.limit)), chunk)

    def report(self) -> dict[str, float]:
        return {"limited": self.limited / max(self.samples, 1)}


def main() -> None:
    scenario = dsp.Scenario(channel="rayleigh", snr_down=10, frames=20, placement="processes")
    radios = Loopback(scenario)
    uplink = Air(radios.users, radios.base_station, scenario.frame)
    downlink = Air(radios.base_station, radios.users, scenario.frame)
    pilots, bits, mapper = dsp.PilotSource(scenario), dsp.BitSource(scenario), dsp.Mapper(scenario)
    precoder, limiter = dsp.Precoder(scenario), Limiter(scenario, backoff_db=0)

    graph = Flowgraph(scenario)
    graph.group("air", uplink, downlink)
    graph.group("amplifiers", limiter)
    graph.connect(pilots, uplink, dsp.ChannelEstimator(scenario), dsp.Beamformer(scenario), precoder.weights)
    graph.connect(bits, mapper, precoder, limiter, downlink)
    probes = {"mean": dsp.ErrorProbe(scenario), "blind": dsp.ErrorProbe(scenario)}
    for name, probe in probes.items():
        receiver = dsp.Receiver(scenario, name)
        graph.connect(downlink, receiver, dsp.Demapper(scenario), probe.decided)
        graph.connect(receiver, probe.equalised)
        graph.connect(mapper, probe.sent)

    outcome = graph.run()
    print(f"{outcome.report(limiter)['limited']:.1%} of the samples were limited")
    for name, probe in probes.items():
        sums = outcome.report(probe)
        print(f"{name}: symbol error rate {sums['symbol_errors'].sum() / sums['symbols'].sum():.4f}")


if __name__ == "__main__":
    main()
