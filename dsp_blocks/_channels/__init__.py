"""Channel models: what lies between the array and the users."""

from dsp_blocks._channels.delay_lines import (
    RAYS,
    ClusteredLine,
    DelayLine,
    Panel,
    Rays,
    TappedLine,
    delay_phasors,
    sum_paths,
)
from dsp_blocks._channels.snapshots import Line, SiteFading, distinct_rows, scale_users, user_draws
from dsp_blocks._channels.spreading import ageing_weights, cubic_weights, jakes_shifts, tap_powers, term_purposes
