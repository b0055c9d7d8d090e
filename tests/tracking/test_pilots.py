"""Downlink pilots on OFDM: where they lie, what they cost, and their interpolation against Sionna's."""

import importlib.util

import numpy as np
import pytest

import dsp_blocks as dsp
from dsp_blocks._parts import comb_of
from flowgraphs import Flowgraph
from flowgraphs._links import add_link, add_payload
from tests.core.jig import chunks, listen, normal
from tests.peers import require

SMALL = dsp.Scenario(
    waveform="ofdm", estimator="pilot", users=3, antennas=7, subbands=11, subband_width=5, downlink_symbols=68
)


@pytest.mark.parametrize("positions, size", [(None, 25), ((0,), 1), ((12, 3, 4), 7)])
def test_pilots_fill_their_symbols_at_the_data_power_and_the_data_come_back(positions, size):
    scenario = SMALL.replace(pilot_positions=positions, chunk=size)
    rows = sorted(positions or (2, 10))
    data = normal(0, 68 - 5 * len(rows), 11, 3)
    inserter, remover = dsp.CombInserter(scenario), dsp.CombRemover(scenario)
    inserter.output.listeners.append(remover.work)
    on_air, back = listen(inserter.output), listen(remover.output)
    for chunk in chunks(data, size):
        inserter.work(chunk)
    assert [len(part) for part in back] == [chunk.count for chunk in chunks(data, size)]
    np.testing.assert_array_equal(np.concatenate(back), data)
    power = np.abs(np.concatenate(on_air)[:65].reshape(13, 5, 11, 3)[rows]) ** 2
    owner = (np.arange(5)[:, None] + 5 * np.arange(11)) % 3
    np.testing.assert_allclose(power, np.broadcast_to(3 * np.eye(3)[owner], power.shape), atol=1e-5)


def test_positions_that_do_not_fit_are_refused_and_unused_ones_get_a_note():
    with pytest.raises(dsp.InputError, match="13 is past the downlink's 13 whole OFDM symbols"):
        SMALL.replace(pilot_positions="2,13")
    with pytest.raises(dsp.InputError, match="leave no data"):
        SMALL.replace(downlink_symbols=10, pilot_positions="0,1")
    assert (
        "pilot_positions is ignored without the estimator pilot"
        in SMALL.replace(estimator="em", pilot_positions=2).notes
    )


def on_grid(values):
    return values.reshape(len(values), -1, 4, 36).swapaxes(2, 3).reshape(len(values), -1, 144)


def our_estimates(scenario, user, noisy):
    receiver = dsp.Receiver(scenario, "pilot", range(user, user + 1))
    gains = listen(receiver.gain)
    receiver.start()
    for pilots in noisy.astype("F")[..., None]:
        data = np.zeros((56 - len(pilots), 36, 1), "F")
        for chunk in (*chunks(pilots, 4, dsp.Slot.DOWNLINK_PILOTS), *chunks(data, 56)):
            receiver.work(chunk)
        receiver.end_frame(0)
    return np.array(gains)[..., 0] * (scenario.downlink_power / 4) ** 0.5


def sionnas_errors(grid, positions, known, noisy):
    """In the first slots, those with ``noisy`` pilots, given the covariances of all; by its better order."""
    import torch
    from sionna.phy.ofdm import LMMSEChannelEstimator, PilotPattern, ResourceGrid

    mask, rows = np.zeros((1, 1, 14, 144), int), grid.reshape(-1, 144)
    mask[..., positions, :] = 1
    in_time = np.einsum("ntf,nuf->tu", grid, grid.conj()) / grid[:, 0].size
    pairs = (rows.T @ rows.conj()).reshape(36, 4, 36, 4) / len(rows)
    by_lag = np.array([np.diagonal(pairs, lag, 0, 2).mean(axis=-1) for lag in range(-35, 36)])  # or it knows the slots
    values, vectors = np.linalg.eigh(
        by_lag[35 - np.subtract.outer(range(36), range(36))].swapaxes(1, 2).reshape(144, -1)
    )
    in_frequency = (vectors * values.clip(0)) @ vectors.conj().T
    power = np.trace(in_time).real / 14
    resources = ResourceGrid(14, 144, 30e3, pilot_pattern=PilotPattern(mask, known.reshape(1, 1, -1)))
    grid = grid[: len(noisy)]
    heard, errors = np.zeros(grid.shape, "F"), []
    heard[:, positions] = noisy / power**0.5
    for order in ("f-t", "t-f"):
        covariances = (torch.tensor(matrix / power) for matrix in (in_time, in_frequency))
        estimator = LMMSEChannelEstimator(resources, *covariances, order=order)
        theirs, _ = estimator(torch.tensor(heard[:, None, None]), torch.tensor(1 / power, dtype=torch.float32))
        theirs = theirs.numpy().reshape(grid.shape) * power**0.5
        errors.append(np.mean(np.abs(np.delete(theirs - grid, positions, axis=1)) ** 2, axis=(1, 2)))
    return min(errors, key=np.mean)


@pytest.mark.slow
@pytest.mark.parametrize("channel, speed, snr", [("cdl-c", 30, 0), ("cdl-c", 120, 10), ("cdl-d", 120, 20)])
@pytest.mark.parametrize("positions", [(2,), (2, 11)])
def test_its_error_costs_at_most_a_tenth_of_a_decibel_more_than_sionnas(channel, speed, snr, positions):
    """Ours must fit in each slot the covariance that Sionna is told, so its error may be the larger.

    The error adds to the noise and interference. A tenth of a decibel of that sum is 0.03 bit/symbol, which is about
    the precision of the published goodputs.
    """
    require(importlib.util.find_spec("sionna"), "Sionna")
    sizes = {"antennas": 32, "users": 4, "subbands": 36, "coherence_symbols": 92, "downlink_symbols": 56, "frames": 200}
    link = {"channel": channel, "speed_kmh": speed, "snr_down": snr, "frequency": 3.5e9, "redraw_every": 1}
    whole = dsp.Scenario(**sizes, **link, estimator="genie", placement="inline", medium="grid")
    scenario, graph = whole.replace(estimator="pilot", pilot_positions=positions), Flowgraph(whole)
    truth = add_link(graph, add_payload(graph)).truth
    for port, capture in zip(truth, captures := [dsp.Capture(port, whole.frames) for port in truth], strict=True):
        graph.connect(port, capture)
    outcome, comb, losses = graph.run(), comb_of(scenario), []
    gains, noises = (outcome.report(capture)["samples"].reshape(-1, 56, 36, 4) for capture in captures)
    for user in range(4):
        gain, known = gains[..., user] * (scenario.downlink_power / 4) ** 0.5, comb.symbols()[None, ..., user]
        noisy = gain[:40, comb.is_pilot] * known + normal(user, 40, 4 * len(positions), 36)
        ours = np.mean(np.abs(our_estimates(scenario, user, noisy) - gain[:40, ~comb.is_pilot]) ** 2, axis=(1, 2))
        theirs = sionnas_errors(on_grid(gain), positions, on_grid(known), on_grid(noisy))
        noise = noises[:40, ..., user].mean(axis=(1, 2))
        losses.append(10 * np.log10((noise + ours) / (noise + theirs)))
    print(f"{np.mean(losses):.3f} dB of SINR behind Sionna")
    assert np.mean(losses) < 0.1
