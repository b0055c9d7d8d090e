"""The array's processing: pilots, channel estimation and prediction, precoding, combining and power control."""

from dsp_blocks._mimo.beam_kernels import maximum_ratio, regularised_beams, zero_forcing
from dsp_blocks._mimo.combining import combine
from dsp_blocks._mimo.estimation import (
    EstimateStatistics,
    LargeScale,
    LmmseFilters,
    despread,
    lmmse_filters,
    lmmse_shrinkage,
    scale_estimates,
)
from dsp_blocks._mimo.isotropic import Bartlett, GainMoments, IsotropicFading, from_lanes, to_lanes
from dsp_blocks._mimo.power import max_min_of_gains, max_min_shares
from dsp_blocks._mimo.precoding import fill_from_directions, regularised_zero_forcing
from dsp_blocks._mimo.prediction.forecaster import Forecaster, blended
from dsp_blocks._mimo.prediction.wiener import DelayAngleWiener, memory_entries
from dsp_blocks._mimo.training import Powers, Training, orthogonal_pilots
