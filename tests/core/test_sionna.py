"""The constellations and precoders against Sionna's."""

import importlib.util

import numpy as np
import pytest

import dsp_blocks as dsp
from tests.core.jig import normal
from tests.peers import require


@pytest.mark.slow
def test_constellations_and_precoders_match_sionna():
    require(importlib.util.find_spec("sionna"), "Sionna")
    import torch
    from sionna.phy.mapping import qam
    from sionna.phy.mimo import cbf_precoding_matrix, rzf_precoding_matrix

    for modulation, bits in (("qpsk", 2), ("16qam", 4), ("64qam", 6), ("256qam", 8)):
        np.testing.assert_allclose(dsp.constellation(modulation), qam(bits), atol=1e-6)

    scenario, estimate = dsp.Scenario(users=11, antennas=101, snr_down=-5), normal(0, 37, 11, 101)
    theirs = torch.tensor(estimate.astype(complex))
    for precoder, expected in (
        ("mr", cbf_precoding_matrix(theirs, precision="double")),
        ("zf", rzf_precoding_matrix(theirs, precision="double")),
        ("rzf", rzf_precoding_matrix(theirs, alpha=11 * 10**0.5, precision="double")),
    ):
        ours = dsp.precoding_vectors(estimate, scenario.replace(precoder=precoder))
        assert ours == pytest.approx(expected.resolve_conj().numpy().swapaxes(1, 2), abs=1e-6)
