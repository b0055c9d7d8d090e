"""An OFDM link wired from public blocks alone. The reference is ``run``."""

import dsp_blocks as dsp
import hw
from flowgraphs import Flowgraph, run


def test_public_blocks_rebuild_the_link_of_run():
    scenario = dsp.Scenario(
        impairments="typical", antennas=9, users=2, subbands=21, channel="rayleigh", estimator="track", frames=5,
        snr_down=9, placement="inline",
    )  # fmt: skip
    graph, link, chunk = Flowgraph(scenario), hw.EmulatedLink(scenario), scenario.chunk
    synchroniser, beacon = link.beaconing.synchroniser, link.beaconing.sender

    # The users send their pilots.
    modulator, users_out = dsp.OfdmModulator(scenario, 2), hw.Transmitter(link.users)
    graph.connect(link, hw.UplinkTimer(link.users, link.output, ahead=0), modulator.factors)
    graph.connect(dsp.PilotSource(scenario), modulator, users_out)

    # The array hears them, and works out its weights.
    array_in = hw.PilotListener(link.array, [users_out.sent], chunk)
    demodulator, gate = dsp.OfdmDemodulator(scenario, 9), dsp.PilotGate(scenario)
    estimator, beamformer = dsp.ChannelEstimator(scenario, learn=True), dsp.Beamformer(scenario, learned=True)
    graph.connect(users_out.sent, array_in.after[0])
    graph.connect(array_in.preamble, synchroniser)
    graph.connect(array_in.frame, synchroniser.frame)
    graph.connect(array_in.ratios, synchroniser.ratios)
    graph.connect(synchroniser.receive_factors, demodulator.factors)
    graph.connect(synchroniser.absent, gate.absent)
    graph.connect(array_in, demodulator, gate, estimator, dsp.DelayAligner(21, 2, 9), beamformer)
    graph.connect(estimator.statistics, beamformer.statistics)

    # It sends the beacon and the downlink.
    source, precoder, modulator = dsp.PacketSource(scenario), dsp.Precoder(scenario), dsp.OfdmModulator(scenario, 9)
    beacon_out, array_out = hw.Transmitter([link.array], per_frame=True), hw.Transmitter([link.array])
    graph.connect(synchroniser.message, beacon, beacon_out)
    graph.connect(synchroniser.transmit_factors, beacon.factors)
    graph.connect(synchroniser.transmit_factors, modulator.factors)
    graph.connect(beamformer, precoder.weights)
    graph.connect(source, dsp.Mapper(scenario), precoder, modulator, array_out)

    # The users receive it.
    users_in = hw.UserSynchroniser(link.users, [beacon_out.sent, array_out.sent], chunk)
    demodulator, receiver = dsp.OfdmDemodulator(scenario, 2), dsp.Receiver(scenario, "track")
    demapper, decoder = dsp.SoftDemapper(scenario), dsp.PacketDecoder(scenario, quarter_turns=True)
    graph.connect(beacon_out.sent, users_in.after[0])
    graph.connect(array_out.sent, users_in.after[1])
    graph.connect(users_in.factors, demodulator.factors)
    graph.connect(users_in, demodulator, receiver, demapper, decoder)
    graph.connect(receiver.noise, demapper.noise)

    outcome, expected = graph.run(), run(scenario)
    assert outcome.report(users_in)["users"] == expected["radio"]["users"]
    assert outcome.report(decoder)["blocks"] == 5
    assert outcome.report(decoder)["failures"].sum() / 10 == expected["estimators"]["track"]["block_error_rate"] < 0.5
