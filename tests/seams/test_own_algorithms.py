"""Algorithms of one's own, against the built-in ones that they copy. Those are held to closed forms elsewhere."""

import json
from pathlib import Path

import numpy as np
import pytest

import dsp_blocks as dsp
import flowgraphs
from dsp_blocks import InputError, RunError, Scenario
from dsp_blocks._algorithms.sites import cell_rule
from flowgraphs._cli import main
from hw import Air, Loopback

MINE = Path(__file__).with_name("mine.py")
OWN = {"precoder": f"{MINE}:Zf", "channel": f"{MINE}:Rayleigh", "channel_estimator": f"{MINE}:Shrunk"}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in (OWN | {"estimator": f"{MINE}:Root"}).items()]
LINK = Scenario(
    antennas=13, users=3, subbands=37, coherence_symbols=62, beta_db=(-4, 0, 3), snr_up=0, snr_down=8,
    channel="rayleigh", estimator="mean,blind", placement="inline", frames=3,
)  # fmt: skip


def figures(scenario, key="ber"):
    return [each[key] for each in flowgraphs.run(scenario)["estimators"].values()]


@pytest.mark.parametrize("seam", ["precoder", "channel_estimator"])
def test_on_the_same_channels_an_own_copy_gives_the_same_stream(seam):
    link = LINK.replace(estimator="genie", uplink=True)
    built_in, own = flowgraphs.run(link), flowgraphs.run(link.replace(**{seam: OWN[seam]}, combiner="zf"))
    assert own["estimators"]["genie"]["evm"] == pytest.approx(built_in["estimators"]["genie"]["evm"], rel=1e-4)
    assert own["uplink"]["evm"] == pytest.approx(built_in["uplink"]["evm"], rel=1e-4)


@pytest.mark.parametrize("seam", OWN)
def test_an_own_copy_agrees_within_sampling_error(seam):
    own = LINK.replace(**{seam: OWN[seam]})
    drawn, exact = dsp.slow_constants(own, 66_000), dsp.slow_constants(LINK)
    for name in ("mean_gain", "gain_variance", "interference"):  # 66,000 draws give 0.6% at most
        assert getattr(drawn, name) == pytest.approx(getattr(exact, name), rel=0.025), name

    # 11,100 blocks give an NMSE to about 1.5%, and a difference of two to 2%.
    assert figures(own.replace(frames=100), "nmse") == pytest.approx(
        figures(LINK.replace(frames=100), "nmse"), rel=0.07
    )
    ours, theirs = (flowgraphs.study("rate", each, draws=8000, workers=1)["rows"] for each in (own, LINK))
    for mine, row in zip(ours, theirs, strict=True):
        assert abs(mine["rate"] - row["rate"]) < row["rate_high"] - row["rate_low"]


def test_the_statistics_of_an_own_estimate_are_drawn_and_steer_the_power():
    fair = LINK.replace(power_control="max-min")
    assert dsp.power_shares(fair.replace(channel_estimator=OWN["channel_estimator"])) == pytest.approx(
        dsp.power_shares(fair), rel=0.03
    )
    assert dsp.power_shares(fair.replace(channel_estimator="ls")) == pytest.approx(dsp.power_shares(fair))


def test_behind_a_radio_they_follow_the_learned_power_without_drawing_the_channel_again():
    drawn = []

    class Counted(dsp.ChannelModel):
        def draw(self, random, blocks):
            return drawn.append(blocks) or random.standard_normal((blocks, 3, 26)).view(complex) / 2**0.5

    link = LINK.replace(waveform="ofdm", channel=Counted, channel_estimator=OWN["channel_estimator"])
    own, exact = cell_rule(link).estimation, cell_rule(link.replace(channel_estimator="lmmse")).estimation
    own.statistics(), drawn.clear()
    own.large_scale = exact.large_scale = 3 * exact.large_scale
    assert own.statistics().known_variance == pytest.approx(exact.statistics().known_variance, rel=0.02)
    assert not drawn


def test_all_four_come_from_flags_and_travel_to_other_processes(capsys):
    results = []
    for placement in ("inline", "processes"):
        sizes = ["--antennas=13", "--users=3", "--subbands=5", "--frames=2", f"--placement={placement}", "--json"]
        assert main(["run", *FLAGS, *sizes]) == 0
        results.append(json.loads(capsys.readouterr().out))
    assert results[0]["estimators"] == results[1]["estimators"] and list(results[0]["estimators"]) == ["root"]
    with pytest.raises(InputError, match=r"never runs code; .* --channel-estimator .*mine\.py:Shrunk"):
        Scenario.from_dict(results[0]["scenario"])


@pytest.mark.slow
def test_a_study_sweeps_own_rules_on_workers_that_lack_their_files(tmp_path):
    (tmp_path / "conjugating.py").write_text("def conjugate(values):\n    return values.conj()\n")
    (tmp_path / "rule.py").write_text(
        "import dsp_blocks\nfrom conjugating import conjugate\n\n"
        "class Matched(dsp_blocks.PrecodingRule):\n"
        "    def vectors(self, estimate):\n        return conjugate(estimate)\n"
    )
    link = LINK.replace(estimator="mean", correlation=0.3, precoder=f"{tmp_path}/rule.py:Matched")
    for file in tmp_path.glob("*.py"):
        file.unlink()
    own, built_in = flowgraphs.study("nmse", link, sweep={"precoder": [link.precoder, "mr"]}, draws=500, workers=2)[
        "rows"
    ]
    assert (own["precoder"], built_in["precoder"]) == ("matched", "mr")
    assert own["nmse"] == pytest.approx(built_in["nmse"], rel=0.01)  # the same channels; only the constants differ


@pytest.mark.parametrize("radio", [[], ["--impairments=typical", "--subbands=12"]], ids=["symbols", "ofdm"])
def test_they_deliver_a_file(tmp_path, radio):
    (tmp_path / "note").write_bytes(content := bytes(range(256)))
    sizes = ["--antennas=13", "--users=3", "--modulation=qpsk", "--placement=inline", *radio]
    assert main(["send", str(tmp_path / "note"), "--out", str(tmp_path), *FLAGS, *sizes]) == 0
    assert [(tmp_path / f"user-{user}" / "note").read_bytes() for user in range(3)] == [content] * 3


def test_on_ofdm_an_own_genie_is_told_the_gain_of_every_symbol():
    class Told(dsp.Estimator):
        needs_truth = True

        def estimate(self, seen, gain):
            gain[:] = seen.true_gain

    own, built_in = figures(LINK.replace(waveform="ofdm", subbands=11, estimator=(Told, "genie")), "evm")
    assert own == pytest.approx(built_in, rel=1e-5)


def test_a_rule_is_spared_a_user_who_is_absent():
    estimate = dsp.draw_channel(LINK).copy()
    estimate[:, 1] = 0
    beams = dsp.precoding_vectors(estimate, LINK.replace(precoder=OWN["precoder"]))
    assert not beams[:, 1].any()
    assert np.abs(np.einsum("sm,sm->s", estimate[:, 0], beams[:, 2])).max() < 1e-4


@pytest.mark.parametrize(
    "fault", [lambda shape: np.ones(shape[1:]), lambda shape: np.full(shape, np.nan), lambda _: None]
)
@pytest.mark.parametrize(
    ("seam", "base", "method"),
    [
        ("precoder", dsp.PrecodingRule, "vectors"),
        ("channel_estimator", dsp.ChannelEstimation, "estimate"),
        ("channel", dsp.ChannelModel, "draw"),
    ],
)
def test_a_wrong_answer_names_the_class(seam, base, method, fault):
    def answer(self, given, blocks=None):
        return fault(given.shape if blocks is None else (blocks, 3, 13))

    with pytest.raises(RunError, match=f"Faulty.{method} "):
        flowgraphs.run(LINK.replace(**{seam: type("Faulty", (base,), {method: answer})}))


def test_a_channel_that_ignores_its_generator_is_stopped():
    class Unseeded(dsp.ChannelModel):
        def draw(self, random, blocks):
            return np.exp(2j * np.pi * np.random.default_rng().random((blocks, 3, 13)))

    with pytest.raises(RunError, match="Unseeded gave two different channels for one seed"):
        flowgraphs.run(LINK.replace(channel=Unseeded))


def test_a_channel_without_unit_power_gets_a_note():
    class Twice(dsp.ChannelModel):
        def draw(self, random, blocks):
            return random.standard_normal((blocks, 3, 26)).view(complex)  # unit variance in each part

    (note,) = LINK.replace(channel=Twice).notes
    assert "Twice has a mean power of about +3 dB" in note
    assert not LINK.replace(channel=OWN["channel"]).notes


def test_a_sweep_refuses_two_classes_that_its_rows_could_not_tell_apart():
    rules = [type("Rule", (dsp.PrecodingRule,), {"vectors": lambda self, estimate: estimate.conj()}) for _ in "ab"]
    with pytest.raises(InputError, match="both called rule; set name"):
        flowgraphs.study("rate", LINK, sweep={"precoder": rules})


@pytest.mark.parametrize("name", [*OWN, "estimator"])
@pytest.mark.parametrize("value", ['"trap.py:Trap"', '["TRAP.PY : Trap"]', '"blind,trap.py:Trap"', '"trap.py"'])
def test_a_scenario_file_runs_no_code(tmp_path, monkeypatch, name, value):
    monkeypatch.chdir(tmp_path)
    Path("trap.py").write_text("open('sprung', 'w').close()")
    Path("s.toml").write_text(f"{name} = {value}")
    with pytest.raises(InputError, match=f"give --{name.replace('_', '-')} "):
        Scenario.load("s.toml")
    assert not Path("sprung").exists()


def test_the_flag_wins_over_a_file_that_names_code(tmp_path):
    (tmp_path / "s.toml").write_text('precoder = "other.py:Other"')
    assert Scenario.load(tmp_path / "s.toml", precoder=OWN["precoder"]).algorithms.precoder.name == "zf"


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (f"{MINE}", "write FILE.py:Class"),
        (f"{MINE}:Slnr", r"has no Slnr; .*Zf"),
        (f"{MINE}:Root", "subclass of dsp_blocks.PrecodingRule with vectors"),
        ("absent.py:Zf", "cannot be loaded"),
        (dsp.PrecodingRule, "with vectors"),
        ("slnr", "or give FILE.py:Class"),
    ],
)
def test_a_mistake_in_naming_a_class_is_told(value, words):
    with pytest.raises(InputError, match=f"^precoder: .*{words}"):
        Scenario(precoder=value)


def test_no_receiver_or_base_station_can_draw_the_true_channel():
    seen = []

    class Peeking(dsp.Estimator):
        def estimate(self, _, gain):
            seen.append(self.scenario), gain.fill(1)

    class PeekingRule(dsp.PrecodingRule):
        def vectors(self, estimate):
            return seen.append(self.scenario) or estimate.conj()

    link = LINK.replace(estimator=Peeking, precoder=PeekingRule, frames=1)
    flowgraphs.run(link), dsp.draw_estimates(link, 10)
    assert len(seen) > 2 and link.seed not in {seed for each in seen for seed in (each.seed, each.replace().seed)}


def test_estimators_given_beside_a_scenario_stay_out_of_its_stored_form():
    root = Scenario(estimator=f"{MINE}:Root").algorithms.estimators["root"]
    result = flowgraphs.run(LINK, [root])
    assert result["estimators"]["root"]["ber"] == result["estimators"]["blind"]["ber"]
    assert Scenario.from_dict(result["scenario"]) == LINK


def test_public_blocks_rebuild_what_run_does():
    link = LINK.replace(estimator="blind", code_rate=0.5)
    radios, graph = Loopback(link), flowgraphs.Flowgraph(link)
    up, down = Air(radios.users, radios.base_station, link.frame), Air(radios.base_station, radios.users, link.frame)
    source, mapper, beamformer, precoder = (
        dsp.PacketSource(link),
        dsp.Mapper(link),
        dsp.Beamformer(link),
        dsp.Precoder(link),
    )
    receiver, demapper, decoder = dsp.Receiver(link, "blind"), dsp.SoftDemapper(link), dsp.PacketDecoder(link)
    gains, packets = dsp.GainProbe(link), dsp.PacketProbe(link, source.payload_bytes)
    graph.connect(dsp.PilotSource(link), up, dsp.ChannelEstimator(link), beamformer, precoder.weights)
    graph.connect(source, mapper, precoder, down, receiver, demapper, decoder, packets)
    graph.connect(beamformer, dsp.TrueGain(link), gains.true_gain)
    for ports in [(receiver.gain, gains.gain), (receiver.noise, demapper.noise), (decoder.valid, packets.valid)]:
        graph.connect(*ports)
    graph.connect(source.packets, packets.sent)
    outcome, users = graph.run(), flowgraphs.run(link)["estimators"]["blind"]["users"]
    sums, counts = outcome.report(gains), outcome.report(packets)
    assert sums["squared_error"] * sums["blocks"] / np.abs(sums["gain"]) ** 2 == pytest.approx(
        [u["nmse"] for u in users]
    )
    assert 1 - counts["delivered"] / counts["packets"] == pytest.approx([user["block_error_rate"] for user in users])


def test_an_own_estimator_keeps_a_name_that_a_later_built_in_took():
    class Track(dsp.Estimator):
        def estimate(self, seen, gain):
            gain[:] = self.constants.mean_gain

    result = flowgraphs.run(LINK, [Track])["estimators"]
    assert result["track"] == result["mean"]
    assert list(flowgraphs.run(LINK.replace(estimator=("track", Track)))["estimators"]) == ["track", "own-track"]
    assert list(dsp.draw_estimates(LINK.replace(estimator=Track), 10)[1]) == ["own-track"]
    with pytest.raises(InputError, match="track is taken"):
        flowgraphs.run(LINK.replace(estimator="track"), [Track])


def test_a_rule_that_sends_nothing_is_named():
    silent = type("Silent", (dsp.PrecodingRule,), {"vectors": lambda self, estimate: 0 * estimate})
    with pytest.raises(RunError, match=r"Silent\.vectors returned only zeros"):
        flowgraphs.run(LINK.replace(precoder=silent))
