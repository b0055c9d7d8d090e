"""The theory functions, against closed forms, quadrature and a general-purpose optimiser."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from dsp_blocks import (
    Cell,
    Estimator,
    GainDraws,
    InputError,
    RunError,
    Scenario,
    capacity_bound,
    draw_channel,
    draw_estimates,
    draw_gains,
    hardened_sum_capacity,
    hardening_measure,
    net_throughput,
    power_shares,
    sample_hardening,
    sum_capacity,
    use_and_forget_bound,
)


def normal(generator, *shape):
    return generator.standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5


@pytest.mark.parametrize("gains", [None, (1,), (1, 0.5, 0.2)])
def test_sampled_hardening_meets_the_closed_form(gains):
    channel = {"channel": "rayleigh"} if gains is None else {"keyhole_gains": gains}
    samples = draw_channel(Scenario(antennas=7, users=3, subbands=40_000, beta_db=(-9, 0, 4), **channel))
    np.testing.assert_allclose(sample_hardening(samples), hardening_measure(7, gains), rtol=0.06)


def test_closed_forms_of_hardening_are_the_papers():
    assert hardening_measure(50) == 1 / 50
    assert hardening_measure(50, [3j]) == pytest.approx(1 + 2 / 50)
    assert hardening_measure(50, np.ones(10**6)) == pytest.approx(1 / 50, rel=1e-4)


@pytest.mark.parametrize("snr", [-25, 0, 30])
@pytest.mark.parametrize("antennas", [2, 7])
def test_sum_capacity_equals_a_general_optimisers(snr, antennas):
    channels = normal(np.random.default_rng(1), 3, 4, antennas) * np.array([[0.1], [1], [1], [3]])

    def best(h):
        def loss(shares):
            return -np.linalg.slogdet(np.eye(antennas) + 10 ** (snr / 10) * (h.T * shares) @ h.conj())[1] / np.log(2)

        total = optimize.LinearConstraint(np.ones(4), 1, 1)
        return -optimize.minimize(loss, np.full(4, 0.25), bounds=[(0, 1)] * 4, constraints=total, tol=1e-12).fun

    np.testing.assert_allclose(sum_capacity(channels, snr), [best(h) for h in channels], rtol=2e-5)


def test_sum_capacity_of_orthogonal_hardened_channels_is_the_approximation():
    scenario = Scenario(antennas=5, users=3, beta_db=(-30, 0, 6), snr_down=-3)
    channel = np.fft.fft(np.eye(5))[:3] * np.sqrt(scenario.large_scale)[:, None]
    assert sum_capacity(channel[None], -3)[0] == pytest.approx(hardened_sum_capacity(scenario), rel=1e-5)
    assert sum_capacity(0 * channel[None], -3)[0] == 0


def test_the_approximation_counts_each_users_power_in_a_channel_file(tmp_path):
    np.save(tmp_path / "h.npy", (np.fft.fft(np.eye(5))[:, :3] * [1, 0.1, 3])[None])
    scenario = Scenario(channel=tmp_path / "h.npy", subbands=1)
    assert sum_capacity(draw_channel(scenario), 15)[0] == pytest.approx(hardened_sum_capacity(scenario), rel=1e-5)


@pytest.mark.parametrize(("uniform_in", "order"), [("area", 2), ("distance", 1)])
def test_users_of_a_cell_follow_their_law(uniform_in, order):
    """Without shadowing the user that stays of two is the nearer, whose distance has the law 1 − (1 − F)²."""
    cell, scenario = Cell(shadowing_db=0, uniform_in=uniform_in), Scenario(users=1)
    distances = [1000 * cell.drop(scenario, n).large_scale[0] ** (-1 / 3.8) for n in range(400)]
    assert stats.kstest(distances, lambda d: 1 - ((1000**order - d**order) / (1000**order - 100**order)) ** 2)[1] > 0.01


def test_shadowing_at_the_edge_has_median_one_and_its_deviation():
    cell = Cell(inner_radius=1000)
    levels = np.ravel(
        [cell.drop(Scenario(users=250, antennas=251, coherence_symbols=600), n).beta_db for n in range(8)]
    )
    assert stats.kstest(levels, stats.norm(0, 8).cdf).pvalue > 0.01


def test_both_bounds_equal_the_closed_form_for_long_term_mr():
    """With no side information, SINR = M ρ η γ / (1 + ρ β): Marzetta et al., Fundamentals of Massive MIMO, ch. 3."""
    scenario = Scenario(
        channel="rayleigh", precoder="mr-long-term", antennas=23, users=3, beta_db=(-8, 0, 3), snr_up=-1, snr_down=4
    ).replace(power_control="max-min", estimator="mean")
    beta, energy, rho = np.array(scenario.large_scale), 3 * scenario.uplink_power, scenario.downlink_power
    closed = np.log2(1 + 23 * rho * power_shares(scenario) * energy * beta**2 / (energy * beta + 1) / (1 + rho * beta))
    draws, estimates = draw_estimates(scenario, 60_000, leave_one_out=True)
    for bound in (capacity_bound, use_and_forget_bound):
        np.testing.assert_allclose(bound(scenario, draws, estimates["mean"]), closed, rtol=0.005)


@pytest.mark.parametrize("snr", [-10, 20, 60])
def test_the_genies_bound_is_the_ergodic_capacity_at_any_snr(snr):
    """One antenna and one user in Rayleigh fading: E log2(1 + ρ|h|²) = e^(1/ρ) E1(1/ρ) / ln 2."""
    scenario = Scenario(channel="rayleigh", antennas=1, users=1, precoder="mr", snr_down=snr, snr_up=-3)
    draws, inverse = draw_gains(scenario, 100_000), 1 / scenario.downlink_power
    capacity = np.exp(inverse) * special.exp1(inverse) / np.log(2)
    assert capacity_bound(scenario, draws, draws.gain)[0] == pytest.approx(capacity, rel=0.01)


def test_bound_with_a_noisy_estimate_equals_quadrature():
    """For α ~ CN(0, 1) and α̂ = α + CN(0, v): E{α | α̂} ~ CN(0, 1/(1 + v)) and Var{α | α̂} = v/(1 + v)."""
    generator, scenario, v = np.random.default_rng(2), Scenario(users=1, snr_down=10), 0.25
    gain = normal(generator, 100_000, 1)
    sinr = 10 / (1 + v) / (1 + 0.5 + 10 * v / (1 + v))
    expected = integrate.quad(lambda x: np.log2(1 + sinr * x) * np.exp(-x), 0, np.inf)[0]
    draws = GainDraws(gain, generator.exponential(0.5, gain.shape))
    estimate = 7 * (gain + v**0.5 * normal(generator, *gain.shape))  # a scale tells nothing
    assert capacity_bound(scenario, draws, estimate)[0] == pytest.approx(expected, rel=0.01)


def test_a_fallback_value_does_not_spoil_its_neighbours():
    """The estimate is exact, but for 1% of blocks whose gain is zero and whose estimate is the others' median."""
    gain = np.random.default_rng(3).uniform(1, 2, (5000, 1))
    gain[::100] = 0
    rate = capacity_bound(Scenario(users=1, snr_down=40), GainDraws(gain, 0 * gain), np.where(gain, gain, 1.5))
    assert rate[0] == pytest.approx(np.log2(1 + 1e4 * gain**2).mean(), rel=1e-4)


def test_useless_side_information_adds_next_to_nothing():
    scenario = Scenario()
    draws = draw_gains(scenario, 4000)
    useless, none = normal(np.random.default_rng(4), 4000, 10), np.ones((4000, 10))
    assert capacity_bound(scenario, draws, useless).mean() == pytest.approx(
        capacity_bound(scenario, draws, none).mean(), rel=0.01
    )


def test_few_draws_do_not_raise_the_bound_of_a_weak_link():
    """α is 0.2 + CN(0, 1), and the estimate tells nothing of it: SINR = 0.2² ρ / (1 + ρ). Each user is one trial."""
    generator, scenario = np.random.default_rng(7), Scenario(users=90, snr_down=20)
    draws, power = GainDraws(0.2 + normal(generator, 2000, 90), np.zeros((2000, 90))), 100 / 90
    rate = capacity_bound(scenario, draws, normal(generator, 2000, 90)).mean()
    assert rate == pytest.approx(np.log2(1 + 0.04 * power / (1 + power)), rel=0.05)


def test_use_and_forget_with_exact_gains_has_the_harmonic_mean_sinr():
    gain = np.random.default_rng(5).uniform(1, 2, (200, 1))
    scenario, draws = Scenario(users=1, snr_down=10), GainDraws(gain, 0 * gain + 3)
    assert use_and_forget_bound(scenario, draws, gain)[0] == pytest.approx(np.log2(1 + stats.hmean(2.5 * gain**2)[0]))
    assert use_and_forget_bound(scenario, draws, 0 * gain)[0] == 0


def test_net_throughput_charges_the_pilots():
    assert net_throughput(Scenario(), 2) == 20e6 * 100 / 200 * 2
    assert net_throughput(Scenario(), 2, 1e6, pilots=True) == 1e6 * 90 / 200 * 2


@pytest.mark.parametrize(("pilots", "leave_one_out", "count"), [(False, False, 11), (False, True, 10), (True, True, 7)])
def test_an_estimator_sees_its_own_frame(pilots, leave_one_out, count):
    class Spy(Estimator):
        needs_samples, needs_pilots = True, pilots

        def estimate(self, seen, gain):
            assert len(seen.samples) == seen.count.item() == count and hasattr(seen, "pilot") == pilots
            gain[:] = seen.power / np.mean(np.abs(seen.samples) ** 2, axis=0)

    scenario = Scenario(antennas=5, users=3, downlink_symbols=11, estimator="pilot,blind")
    np.testing.assert_allclose(draw_estimates(scenario, 50, [Spy], leave_one_out=leave_one_out)[1]["spy"], 1, rtol=1e-5)


def test_an_estimator_that_writes_nothing_is_named():
    class Idle(Estimator):
        def estimate(self, seen, gain):
            pass

    with pytest.raises(RunError, match="idle"):
        draw_estimates(Scenario(estimator="mean"), 20, [Idle])


@pytest.mark.parametrize(
    ("field", "call"),
    [
        ("antennas", lambda: hardening_measure(0)),
        ("keyhole_gains", lambda: hardening_measure(4, [0])),
        ("channel", lambda: sample_hardening(np.ones((1, 2, 3)))),
        ("channel", lambda: sum_capacity(np.full((1, 2, 3), np.nan), 0)),
        ("inner_radius", lambda: Cell(inner_radius=2000)),
        ("inner_radius", lambda: Cell(inner_radius=0.01)),
        ("estimate", lambda: capacity_bound(Scenario(), draw_gains(Scenario(), 20), np.ones((19, 10)))),
        ("own_estimators", lambda: draw_estimates(Scenario(), 20, [Estimator])),
        ("exact_power", lambda: draw_estimates(Scenario(estimator="em"), 20, exact_power=True)),
    ],
)
def test_bad_input_names_the_field(field, call):
    with pytest.raises(InputError, match=f"^{field}:"):
        call()
