"""The public functions that take a ``Scenario``."""

from dsp_blocks._adapters.rates import capacity_bound, draw_estimates, sample_count
