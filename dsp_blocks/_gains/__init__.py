"""The statistics of the effective gains: exact moments, Monte Carlo draws, and what users are told."""

from dsp_blocks._gains.constants import GainDraws, SlowConstants, fit_constants, own_and_others
from dsp_blocks._gains.prior import posterior
