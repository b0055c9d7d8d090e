"""What a site computes, against the formulas in plain NumPy, and what it may know."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import dsp_blocks as dsp
import flowgraphs
from dsp_blocks._mimo.beam_kernels import regularised_beams
from dsp_blocks._numerics import BlockwiseSum, next_normals, start_run
from flowgraphs._jobs import ScoredLink

SMALL = dsp.Scenario(deployment="cell-free", sites=7, antennas=3, users=5, pilot_symbols=2, area_side=150, subbands=11)


def normal(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


@given(st.integers(1, 31), st.integers(1, 31), st.integers(1, 70), st.booleans(), st.booleans())
def test_regularised_beams_solve_their_system(users, antennas, blocks, white, normalise):
    estimate, root = normal(0, blocks, users, antennas), normal(1, antennas, antennas).astype(complex)
    estimate[:, 0] *= 1000  # a user beside the site
    loading, served = 0.3 * np.eye(antennas) + (not white) * root @ root.conj().T, (users + 1) // 2
    columns = estimate.astype(complex).swapaxes(1, 2)
    wanted = (
        np.linalg.solve(loading + columns @ columns.conj().swapaxes(1, 2), columns).conj().swapaxes(1, 2)[:, :served]
    )
    amplitudes, norms = np.arange(1, served + 1, dtype=np.float32), np.linalg.norm(wanted, axis=2, keepdims=True)
    out = np.empty(wanted.shape, np.complex64)
    regularised_beams(estimate, 0.3 if white else loading, amplitudes, normalise, out)
    np.testing.assert_allclose(out / amplitudes[:, None] / (1 if normalise else norms), wanted / norms, atol=1e-4)


@given(st.integers(1, 11), st.integers(1, 9), st.integers(1, 5))
def test_blockwise_sums_are_matrix_products(size, depth, eighths):
    total, wanted = BlockwiseSum(size, 8 * eighths), np.zeros((size, size, 8 * eighths), complex)
    for seed, columns in enumerate((np.arange(0, size, 2), np.arange(size // 2, size))):
        left, right = normal(seed, size, depth, 8 * eighths), normal(seed + 2, len(columns), depth, 8 * eighths)
        total.add(left, right, columns)
        wanted[:, columns] += np.einsum("rdb,cdb->rcb", left, right)
    parts = total.take()
    np.testing.assert_allclose(parts[:, :, 0] + 1j * parts[:, :, 1], wanted, atol=1e-4)
    assert not total.take().any()


def test_runs_of_normals_are_xoshiro_s_and_are_normal_and_white():
    state, out = start_run(7, 1), np.empty(200_003, np.complex64)
    state[::256] = 1, 2, 3, 4  # from here, the authors' xoshiro128++ begins 641, 1573767, 3222811527, 3517856514
    next_normals(state, 3.0, out)
    np.testing.assert_allclose(np.abs(out[[0, 256]] / 3) ** 2, -np.log(np.array([641.5, 3222811527.5]) / 2**32), 1e-3)
    assert stats.kstest(out.view(np.float32) / 4.5**0.5, "norm").pvalue > 0.01
    next_normals(start_run(7, 2), 3.0, other := np.empty_like(out))
    for partner in (out.conj(), np.roll(out, 1), np.roll(out, 256), other):
        assert abs(np.vdot(partner, out)) / 9 < 4 * len(out) ** 0.5


@pytest.mark.parametrize("precoder", ["mmse", "lp-mmse", "rzf"])
def test_estimates_and_beams_are_the_books_formulas(precoder):
    scenario, received = SMALL.replace(precoder=precoder), normal(0, 2, 11, 21)
    network, energy, identity = scenario.network, 2 * scenario.uplink_power, np.eye(3)
    estimate = dsp.estimate_channel(received, scenario)
    beams = dsp.precoding_vectors(estimate, scenario)
    despread = np.einsum("tp,tbm->pbm", dsp.orthogonal_pilots(2, 2).conj(), received) / 2**0.5
    for site, serves in enumerate(network.serves):
        own, covariances = (
            slice(3 * site, 3 * site + 3),
            10 ** (network.beta_db[site, :, None, None] / 10) * network.correlation[site],
        )
        rows, loading = np.zeros((11, 5, 3), complex), identity / scenario.uplink_power
        for user in np.flatnonzero(serves | (precoder == "mmse")):
            psi = energy * covariances[network.pilot == network.pilot[user]].sum(axis=0) + identity
            matrix = energy**0.5 * covariances[user] @ np.linalg.inv(psi)
            rows[:, user] = despread[network.pilot[user], :, own] @ matrix.T
            loading = loading + covariances[user] - energy**0.5 * matrix @ covariances[user]
        np.testing.assert_allclose(estimate[:, :, own], rows, rtol=1e-3, atol=1e-6 * np.abs(rows).max())
        loading = serves.sum() / scenario.downlink_power * identity if precoder == "rzf" else loading
        wanted = np.linalg.solve(loading + rows.swapaxes(1, 2) @ rows.conj(), rows.swapaxes(1, 2)).conj().swapaxes(1, 2)
        made, wanted = beams[:, serves, own], wanted[:, serves]
        norms = [
            np.linalg.norm(each, axis=(0, 2) if precoder == "lp-mmse" else 2, keepdims=True) for each in (made, wanted)
        ]
        np.testing.assert_allclose(made / (norms[0] if precoder == "lp-mmse" else 1), wanted / norms[1], atol=1e-3)
        assert not beams[:, ~serves, own].any()


@pytest.mark.parametrize("precoder", ["mr", "mr-long-term", "lp-mmse"])
def test_each_site_spends_its_own_power(precoder):
    link = ScoredLink(SMALL.replace(precoder=precoder, subbands=8000, frames=1, estimator="mean", downlink_symbols=1))
    link.graph.connect(weights := link.link.base_station.weights[0], tap := dsp.Capture(weights))
    spent = np.abs(link.graph.run().report(tap)["samples"].reshape(8000, 5, 7, 3)) ** 2
    shares = spent.sum(axis=3).mean(axis=0, dtype=float).T / SMALL.downlink_power
    np.testing.assert_allclose(shares, SMALL.network.power_shares, rtol=1e-4 if precoder == "mr" else 0.06)


def test_sharing_sites_among_workers_changes_nothing_and_only_symbols_cross_between_them():
    alone = SMALL.replace(frames=3, estimator="mean,blind,genie", placement="inline")
    shared = ScoredLink(alone.replace(base_station_workers=3, placement="threads"))
    for name, figures in shared.run()["estimators"].items():
        wanted = flowgraphs.run(alone)["estimators"][name]
        assert figures["evm"] == pytest.approx(wanted["evm"], rel=1e-5) and figures["nmse"] == pytest.approx(
            wanted["nmse"], rel=1e-4
        )
    shape = shared.graph.shape()
    groups = {block["name"]: block["group"] for block in shape["blocks"]}
    ends = [(stream["from"], groups[stream["from"]], groups[stream["to"]]) for stream in shape["streams"]]
    assert {name for name, start, end in ends if start != end and "base" in start and "base" in end} == {"Mapper"}


def test_a_site_knows_the_drop_but_not_the_fading():
    hidden = SMALL.without_seed().replace(frames=1)
    assert np.array_equal(hidden.network.beta_db, SMALL.network.beta_db)
    assert not np.isclose(dsp.draw_channel(hidden), dsp.draw_channel(SMALL), atol=0).any()
    assert not np.array_equal(SMALL.replace(seed=1).network.beta_db, SMALL.network.beta_db)
    assert dsp.Scenario.from_dict(SMALL.to_dict()) == SMALL
