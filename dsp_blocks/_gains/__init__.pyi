from .constants import (
    SlowConstants as SlowConstants,
    constants_from_draws as constants_from_draws,
    exact_moments as exact_moments,
    mean_interference as mean_interference,
    power_alone as power_alone,
    slow_constants as slow_constants,
)
from .draws import (
    DRAWS as DRAWS,
    GainDraws as GainDraws,
    draw_gain_matrices as draw_gain_matrices,
    draw_gains as draw_gains,
    draw_work as draw_work,
)
from .prior import posterior as posterior
