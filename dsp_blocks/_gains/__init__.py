"""The statistics of the effective gains: exact moments, Monte Carlo draws, and what users are told."""

from dsp_blocks._gains.constants import SlowConstants, fit_constants
from dsp_blocks._gains.draws import GainDraws, own_and_others
from dsp_blocks._gains.prior import posterior
