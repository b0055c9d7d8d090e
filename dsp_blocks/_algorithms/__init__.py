"""The four algorithms that can be replaced, and the built-in ones: thin classes over the mathematics."""

from dsp_blocks._algorithms.channels.fading import Fading
from dsp_blocks._algorithms.channels.measured import Measured, Playback
from dsp_blocks._algorithms.channels.network import channel_model
from dsp_blocks._algorithms.estimators.estimator import Estimator, Observation, make_estimator
from dsp_blocks._algorithms.forecasts import SUMS, Forecasts, prediction_figures
from dsp_blocks._algorithms.gains import (
    DRAWS,
    by_site,
    constants_from_draws,
    draw_gain_matrices,
    draw_gains,
    draw_work,
    exact_moments,
    power_alone,
    power_shares,
    site_shares,
    slow_constants,
)
from dsp_blocks._algorithms.prediction import frames_after_learning
from dsp_blocks._algorithms.registry import BUILT_IN
from dsp_blocks._algorithms.sites import Beams, Sites
