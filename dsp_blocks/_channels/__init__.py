"""Channel models: what lies between the array and the users."""

from dsp_blocks._channels.correlated import SiteFading
from dsp_blocks._channels.rays import phasor, sum_rays, tables
from dsp_blocks._channels.snapshots import correlate, distinct_rows, scale_users
from dsp_blocks._channels.spreading import (
    SINUSOIDS,
    ageing_weights,
    cubic_weights,
    jakes_shifts,
    tap_powers,
    term_purposes,
)
