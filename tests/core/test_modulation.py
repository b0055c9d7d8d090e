"""QAM, against brute force and the closed-form error rates."""

import numpy as np
import pytest
from scipy.special import erfc

import dsp_blocks as dsp
from dsp_blocks._numerics.random import add_normal
from flowgraphs import Flowgraph
from tests.core.jig import normal

QAMS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


def bit_error_rate(bits, snr):
    """Exact for Gray square QAM: K. Cho and D. Yoon, IEEE Trans. Commun. 50(7), 2002."""
    side, total = 2 ** (bits // 2), 0
    for k in range(1, bits // 2 + 1):
        i = np.arange(side - side // 2**k)
        weights = (-1) ** (i * 2 ** (k - 1) // side) * (2 ** (k - 1) - np.floor(i * 2 ** (k - 1) / side + 0.5))
        total += weights @ erfc((2 * i + 1) * np.sqrt(1.5 * snr / (side**2 - 1))) / side
    return total / (bits // 2)


def symbol_error_rate(bits, snr):
    return 1 - (1 - (1 - 2 ** (-bits / 2)) * erfc(np.sqrt(1.5 * snr / (2**bits - 1)))) ** 2


class Noise(dsp.Block):
    def __init__(self, scenario, snr):
        self.input, self.output = (kind(scenario.subbands, scenario.users) for kind in (dsp.Input, dsp.Output))
        self.scale = snr**-0.5

    def work(self, chunk):
        self.output.send(add_normal(chunk.samples.copy(), chunk.frame, chunk.offset, self.scale), chunk)


@pytest.mark.parametrize(
    ("modulation", "snr_db"), [("qpsk", 0), ("qpsk", 11), ("16qam", 6), ("16qam", 18), ("64qam", 20), ("256qam", 22)]
)
def test_streamed_error_rates_in_plain_noise_match_the_closed_forms(modulation, snr_db):
    scenario = dsp.Scenario(modulation=modulation, users=7, subbands=301, frames=20, placement="inline")
    snr, bits = 10 ** (snr_db / 10), QAMS[modulation]
    graph, mapper, noise = Flowgraph(scenario), dsp.Mapper(scenario), Noise(scenario, snr)
    probe = dsp.ErrorProbe(scenario)
    graph.connect(dsp.BitSource(scenario), mapper, noise, dsp.Demapper(scenario), probe.decided)
    graph.connect(mapper, probe.sent)
    graph.connect(noise, probe.equalised)
    sums = {key: np.sum(value) for key, value in graph.run().report(probe).items()}

    assert sums["symbols"] == 7 * 301 * 20 * 100
    for count, rate in (
        ("bit_errors", bits * bit_error_rate(bits, snr)),
        ("symbol_errors", symbol_error_rate(bits, snr)),
    ):
        assert abs(sums[count] - rate * sums["symbols"]) < 4 * (rate * sums["symbols"]) ** 0.5
    assert sums["error_energy"] / sums["energy"] == pytest.approx(1 / snr, rel=3e-3)


@pytest.mark.parametrize("modulation", QAMS)
def test_decisions_are_the_nearest_points_by_brute_force(modulation):
    points, symbols = dsp.constellation(modulation), normal(0, 37, 29)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    nearest = np.abs(symbols[..., None] - points).argmin(axis=-1)
    np.testing.assert_array_equal(dsp.demap_symbols(symbols, modulation), nearest)
    np.testing.assert_array_equal(dsp.map_symbols(nearest, modulation), points[nearest])


@pytest.mark.parametrize("labels", [[4], [-1], [0.5]])
def test_a_label_outside_the_constellation_is_refused(labels):
    with pytest.raises(dsp.InputError, match="labels"):
        dsp.map_symbols(labels, "qpsk")
