"""What a second core is worth just now. On a shared host, two virtual cores may be the halves of one real one."""

from functools import partial

from benchmarks.timing import Turns, per_block, show
from dsp_blocks._core import aligned_zeros
from dsp_blocks._numerics import to_antennas, using_cores

_ARRAYS = [aligned_zeros(shape) for shape in ((100, 8, 10), (8, 10, 100), (100, 8, 100))]


def _product(cores: int) -> float:
    with using_cores(cores):
        return per_block(partial(to_antennas, *_ARRAYS), 1, 200)()


CONTROL = {f"control {cores}": partial(_product, cores) for cores in (1, 2)}
"""Trials to take turns with others: one kernel that splits evenly and stays in the cache."""


def show_control(turns: Turns) -> None:
    show("  control: one kernel in the cache, in the same turns", turns.speed("control 2", "control 1"))
