"""A cell-free network, its sites shared among workers. Copy it and change it: ``python -m flowgraphs.cell_free``."""

import dsp_blocks as dsp
from flowgraphs import Flowgraph
from hw import Air, Loopback


def main() -> None:
    scenario = dsp.Scenario(deployment="cell-free", sites=24, antennas=2, users=6, area_side=400, frames=10)
    shares = [range(0, 12), range(12, 24)]  # the sites of each worker
    antennas = [range(sites.start * scenario.antennas, sites.stop * scenario.antennas) for sites in shares]
    radios, graph = Loopback(scenario), Flowgraph(scenario)

    uplink = Air(radios.users, radios.base_station, scenario.frame)
    downlink = Air(radios.base_station, radios.users, scenario.frame)
    heard, precoders = dsp.Split(uplink.output, 1, antennas), [dsp.Precoder(scenario, sites) for sites in shares]
    sent = dsp.Join([precoder.output for precoder in precoders], 1)
    bits, mapper = dsp.BitSource(scenario), dsp.Mapper(scenario)
    pilots, receiver = dsp.PilotSource(scenario), dsp.Receiver(scenario, "blind")
    demapper, probe = dsp.Demapper(scenario), dsp.ErrorProbe(scenario)
    graph.group("central unit", bits, mapper)
    graph.group("air", uplink, heard, sent, downlink)
    graph.group("users", pilots, receiver, demapper, probe)

    graph.connect(pilots, uplink, heard)
    graph.connect(bits, mapper, probe.sent)
    for sites, own, precoder, port in zip(shares, heard.outputs, precoders, sent.inputs, strict=True):
        estimator, beamformer = dsp.ChannelEstimator(scenario, sites=sites), dsp.Beamformer(scenario, sites=sites)
        graph.group(f"sites from {sites.start}", estimator, beamformer, precoder)
        graph.connect(own, estimator, beamformer, precoder.weights)
        graph.connect(mapper, precoder, port)
    graph.connect(sent, downlink, receiver, demapper, probe.decided)
    graph.connect(receiver, probe.equalised)

    sums = graph.run().report(probe)
    for user, error_rate in enumerate(sums["symbol_errors"] / sums["symbols"]):
        print(f"user {user}: symbol error rate {error_rate:.4f}")


if __name__ == "__main__":
    main()
