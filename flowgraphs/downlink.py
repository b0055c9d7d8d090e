"""The whole link, block by block. Copy it and change it: ``python -m flowgraphs.downlink``."""

import dsp_blocks as dsp
from flowgraphs import Flowgraph
from hw import Air, Loopback


def main() -> None:
    scenario = dsp.Scenario(antennas=100, users=10, channel="keyhole", frames=50, placement="threads")
    radios = Loopback(scenario)

    bits, mapper = dsp.BitSource(scenario), dsp.Mapper(scenario)
    estimator, beamformer, precoder = dsp.ChannelEstimator(scenario), dsp.Beamformer(scenario), dsp.Precoder(scenario)
    uplink = Air(radios.users, radios.base_station, scenario.frame)
    downlink = Air(radios.base_station, radios.users, scenario.frame)
    pilots, receiver = dsp.PilotSource(scenario), dsp.Receiver(scenario, "blind")
    demapper, probe = dsp.Demapper(scenario), dsp.ErrorProbe(scenario)

    graph = Flowgraph(scenario)
    graph.group("base station", bits, mapper, estimator, beamformer, precoder)
    graph.group("air", uplink, downlink)
    graph.group("users", pilots, receiver, demapper, probe)
    graph.connect(pilots, uplink, estimator, beamformer, precoder.weights)
    graph.connect(bits, mapper, precoder, downlink, receiver, demapper, probe.decided)
    graph.connect(mapper, probe.sent)
    graph.connect(receiver, probe.equalised)

    sums = graph.run().report(probe)
    for user, error_rate in enumerate(sums["symbol_errors"] / sums["symbols"]):
        print(f"user {user}: symbol error rate {error_rate:.4f}")


if __name__ == "__main__":
    main()
