from .bounds import (
    capacity_bound as capacity_bound,
    net_throughput as net_throughput,
    use_and_forget_bound as use_and_forget_bound,
)
from .capacity import hardened_sum_capacity as hardened_sum_capacity, sum_capacity as sum_capacity
from .cell import Cell as Cell
from .estimates import (
    draw_estimates as draw_estimates,
    sample_count as sample_count,
)
from .hardening import hardening_measure as hardening_measure, sample_hardening as sample_hardening
