"""The statistics of the effective gains: exact moments, Monte Carlo draws, and what users are told."""

from dsp_blocks._gains.constants import SlowConstants, constants_from_draws, exact_moments, power_alone, slow_constants
from dsp_blocks._gains.draws import DRAWS, GainDraws, draw_gain_matrices, draw_gains, draw_work
from dsp_blocks._gains.prior import posterior
