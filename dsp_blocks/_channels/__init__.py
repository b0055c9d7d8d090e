"""Channel models: what lies between the array and the users."""

from dsp_blocks._channels.cdl import RAYS, ClusteredLine, Panel
from dsp_blocks._channels.correlated import SiteFading
from dsp_blocks._channels.line import Line, user_draws
from dsp_blocks._channels.rays import DelayLine, Rays, delay_phasors, sum_paths
from dsp_blocks._channels.snapshots import distinct_rows, scale_users
from dsp_blocks._channels.spreading import ageing_weights, cubic_weights, jakes_shifts, tap_powers, term_purposes
from dsp_blocks._channels.tdl import TappedLine
