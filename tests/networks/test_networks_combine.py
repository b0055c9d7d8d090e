"""A network with OFDM, any fading, max-min power, uplink data and reused downlink pilots."""

import numpy as np
import pytest
from scipy.special import j0

import dsp_blocks as dsp
import flowgraphs
from dsp_blocks._algorithms import channel_model, draw_gain_matrices, site_shares
from flowgraphs._cli import main

NETWORK = dsp.Scenario(
    deployment="cell-free", sites=7, antennas=2, users=5, pilot_symbols=3, area_side=200, drop=3, precoder="mr"
).replace(placement="inline", coherence_symbols=43)


def test_flat_ofdm_gives_the_figures_of_bare_symbols():
    """OFDM's subbands share one flat channel, so it gets a draw a frame. The sampling error is that over the seeds."""

    def figures(**changes):
        results = (
            flowgraphs.run(NETWORK.replace(estimator="mean,blind,genie", decide="slot", seed=seed, **changes))
            for seed in range(8)
        )
        rows = [[(each["ber"], each["evm_median"], each["nmse"]) for each in r["estimators"].values()] for r in results]
        return np.mean(rows, axis=0), np.var(rows, axis=0, ddof=1) / len(rows)

    (bare, one), (ofdm, other) = figures(subbands=200, frames=3), figures(waveform="ofdm", subbands=8, frames=40)
    error = np.sqrt(one + other)
    assert (np.abs(ofdm - bare) <= 3 * error).all() and (error <= 0.06 * bare).all()


@pytest.mark.parametrize("channel", ["tdl-a", "keyhole", "rayleigh"])
def test_a_white_model_gets_each_link_s_gain_and_correlation_and_sites_are_independent(channel):
    scenario = NETWORK.replace(channel=channel, waveform="ofdm", speed_kmh=60, sites=3)
    model, network, times = channel_model(scenario), scenario.network, np.array([0, 2e-3])
    drawn = np.array([model.realisation(drop, times, np.zeros(1))[:, 0] for drop in range(600)])
    drawn /= np.repeat(10 ** (network.beta_db.T / 20), 2, axis=1)
    expected = np.einsum("st,skmn->ksmtn", np.eye(3), network.correlation).reshape(5, 6, 6)
    assert np.abs(np.einsum("dtkm,dtkn->kmn", drawn, drawn.conj()) / 1200 - expected).max() < 0.2
    aged = (drawn[:, 1] * drawn[:, 0].conj()).mean()
    assert aged == pytest.approx(j0(2 * np.pi * model.doppler_shift * times[1]), abs=0.04)


def test_a_direct_path_comes_from_where_the_user_stands():
    scenario = NETWORK.replace(channel="rician", k_factor_db=60, area_side=1000)
    network, channel = scenario.network, dsp.draw_channel(scenario)[0].reshape(5, 7, 2)
    east, north = np.moveaxis((network.user_positions[:, None] - network.site_positions + 500) % 1000 - 500, -1, 0)
    step = np.exp(1j * np.pi * north / np.hypot(east, north))
    assert np.abs(channel[..., 1] / channel[..., 0] - step).max() < 0.02
    assert np.allclose(20 * np.log10(np.abs(channel[..., 0])), network.beta_db.T, atol=0.05)


def test_a_site_is_a_scenario_that_is_checked_and_runs():
    cell = NETWORK.at_site(2, [1, 4])
    assert cell.beta_db == tuple(NETWORK.network.beta_db[2, [1, 4]])
    assert dsp.Scenario.from_dict(cell.to_dict()) == cell and flowgraphs.run(cell)["frames"]["received"] == 20


@pytest.mark.parametrize("scenario", [NETWORK, dsp.Scenario(antennas=9, users=3, pilot_symbols=2, beta_db=(0, -9, 4))])
def test_max_min_evens_out_the_hardened_sinrs_within_each_site_s_power(scenario):
    def sinrs_db(each):
        draws, power = dsp.draw_gains(each, 20_000), each.downlink_power * dsp.power_shares(each)
        rest = 1 + draws.interference.mean(axis=0) + power * draws.gain.var(axis=0)
        return 10 * np.log10(power * np.abs(draws.gain.mean(axis=0)) ** 2 / rest)

    usual, even = sinrs_db(scenario), sinrs_db(fair := scenario.replace(power_control="max-min"))
    assert np.ptp(even) < 0.6 < 2 < np.ptp(usual) and even.min() > usual.min() + 0.5
    assert site_shares(fair).sum(axis=1).max() == pytest.approx(1)


def test_reused_pilots_cost_their_symbols_and_give_the_linear_mmse_estimate():
    """The error of the linear MMSE estimate has no mean, and nothing in common with the estimate."""
    scenario = NETWORK.replace(estimator="mean,pilot", downlink_pilots=2)
    assert scenario.frame.lengths[3:] == (2, 38) and NETWORK.replace(estimator="pilot").frame.lengths[3] == 3
    assert dsp.net_throughput(scenario, 1, 43, pilots=True) == 38
    draws, estimates = dsp.draw_estimates(scenario, 20_000)
    error, swing = estimates["pilot"] - draws.gain, estimates["pilot"] - draws.gain.mean(axis=0)
    assert (np.abs(error.mean(axis=0)) < 0.05 * error.std(axis=0)).all()
    assert (np.abs((error * swing.conj()).mean(axis=0)) < 0.05 * error.std(axis=0) * swing.std(axis=0)).all()
    streamed = flowgraphs.run(scenario.replace(subbands=1000, frames=10))["estimators"]["pilot"]["users"]
    nmse = np.square(np.abs(error)).mean(axis=0) / np.abs(draws.gain.mean(axis=0)) ** 2
    assert [user["nmse"] for user in streamed] == pytest.approx(nmse, rel=0.1)


def test_downlink_pilots_are_shared_as_the_uplink_s_are():
    draws, alpha = draw_gain_matrices(NETWORK, 50, "test")
    pilot, amplitudes = NETWORK.network.pilot, np.sqrt(NETWORK.downlink_power * dsp.power_shares(NETWORK))
    others = (pilot[:, None] == pilot) & ~np.eye(5, dtype=bool)
    assert others.any() and np.allclose(draws.contamination, (alpha * amplitudes * others).sum(axis=2), atol=1e-3)


def test_a_reused_comb_comes_near_the_genie():
    scenario = NETWORK.replace(channel="tdl-a", speed_kmh=30, subbands=24, coherence_symbols=59, frames=12)
    figures = flowgraphs.run(scenario.replace(estimator="pilot,track,genie", modulation="qpsk"))["estimators"]
    assert figures["pilot"]["evm_median"] == pytest.approx(figures["genie"]["evm_median"], rel=0.1)
    assert figures["track"]["block_error_rate"] <= figures["genie"]["block_error_rate"] + 0.04 < 0.2


@pytest.mark.parametrize("precoder", ["mr", "mmse"])
def test_the_uplink_s_combiner_is_unbiased_and_knows_its_error(precoder):
    scenario, random = (
        NETWORK.replace(uplink=True, subbands=3000, pilot_symbols=5, precoder=precoder),
        np.random.default_rng(1),
    )
    channel, root = dsp.draw_channel(scenario), scenario.uplink_power**0.5
    noise = random.normal(0, 0.5**0.5, (5, 3000, 28)).view(complex)
    estimate = dsp.estimate_channel(
        root * np.einsum("tk,skm->tsm", dsp.orthogonal_pilots(5, 5), channel) + noise, scenario
    )
    vectors, variance = dsp.combining_vectors(estimate, scenario)
    misses = root * vectors @ channel.swapaxes(1, 2) - np.eye(5)
    error = np.square(np.abs(misses)).sum(axis=2) + np.square(np.abs(vectors)).sum(axis=2)
    assert np.abs(np.einsum("skk->k", misses) / 3000).max() < 0.02
    assert (error / variance).mean(axis=0) == pytest.approx(np.ones(5), rel=0.25)


def test_workers_share_an_ofdm_network_s_sites_with_the_same_result():
    scenario = NETWORK.replace(channel="tdl-a", speed_kmh=30, uplink=True, estimator="pilot,track", frames=2)
    one, three = (flowgraphs.run(scenario.replace(base_station_workers=n, placement="threads")) for n in (1, 3))
    alone, shared = (
        [each["evm"] for each in (*result["estimators"].values(), result["uplink"])] for result in (one, three)
    )
    assert shared == pytest.approx(alone, rel=2e-3)  # rounding, which may end a fit a round sooner


class Despread(dsp.Estimator):
    needs_pilots = True

    def estimate(self, seen, gain):
        gain[:] = seen.pilot / np.sqrt(self.scenario.users * self.constants.power)


def test_own_estimators_and_scenarios_stored_without_the_count_keep_a_pilot_for_each_user():
    assert NETWORK.replace(estimator=Despread).frame.lengths[3] == 5
    assert NETWORK.replace(estimator=Despread, downlink_pilots=2).frame.lengths[3] == 2
    stored = NETWORK.replace(estimator="pilot").to_dict()
    assert dsp.Scenario.from_dict(stored).frame.lengths[3] == 3
    del stored["downlink_pilots"]
    assert dsp.Scenario.from_dict(stored).frame.lengths[3] == 5


def test_an_own_channel_is_checked_with_all_users_and_its_law_is_not_kept():
    class Aligned(dsp.ChannelModel):
        alike = 0.99

        @classmethod
        def check_scenario(cls, scenario):
            if scenario.users != 5:
                raise dsp.InputError("users: five are needed; give five")

        def draw(self, random, blocks):
            white = random.normal(0, 0.5**0.5, (blocks, 5, 2 * self.scenario.antennas)).view(complex)
            return self.alike**0.5 * white[..., :1] + (1 - self.alike) ** 0.5 * white

    NETWORK.replace(channel=Aligned)
    cell = dsp.Scenario(antennas=6, users=5, channel=Aligned, channel_estimator="correlated-lmmse", precoder="mr")
    dsp.draw_gains(cell, 10)
    Aligned.alike = 0
    white = cell.replace(channel="rayleigh")
    assert dsp.draw_gains(cell, 2000).gain.mean() == pytest.approx(dsp.draw_gains(white, 2000).gain.mean(), rel=0.02)


def test_a_correlation_that_goes_unused_gets_a_note(tmp_path):
    np.savez(path := tmp_path / "own.npz", beta_db=[[0, -3]], correlation=np.ones((1, 2, 4, 4)))
    scenario = dsp.Scenario(deployment=path, snr_up=10)
    assert not scenario.notes and "correlation is not used" in scenario.replace(channel="rician").notes[0]


@pytest.mark.parametrize("flags", ["--waveform ofdm", "--uplink"])
def test_the_command_prints_and_draws_it(flags, tmp_path, capsys):
    sizes = "--sites 3 --users 4 --antennas 2 --subbands 8 --area-side 200 --frames 2"
    assert main(f"run --deployment cell-free {sizes} {flags} --plot {tmp_path / 'run.png'}".split()) == 0
    assert "3 sites of 2 antennas" in capsys.readouterr().out and (tmp_path / "run.png").stat().st_size
