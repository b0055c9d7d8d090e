"""The four algorithms that can be replaced, and the built-in ones: thin classes over the mathematics."""

from dsp_blocks._algorithms.channels.fading import Fading
from dsp_blocks._algorithms.channels.measured import Measured
from dsp_blocks._algorithms.channels.network import channel_model
from dsp_blocks._algorithms.channels.playback import Playback
from dsp_blocks._algorithms.estimators.estimator import Estimator, Observation, make_estimator
from dsp_blocks._algorithms.gains.constants import constants_from_draws, exact_moments, power_alone, slow_constants
from dsp_blocks._algorithms.gains.draws import DRAWS, draw_gain_matrices, draw_gains, draw_work
from dsp_blocks._algorithms.gains.power import power_shares, site_shares
from dsp_blocks._algorithms.registry import BUILT_IN
from dsp_blocks._algorithms.sites import Beams, Sites
