"""How kernels are compiled, and the vector code, matrix products and random draws under them."""

from dsp_blocks._numerics.blockwise import BlockwiseSum
from dsp_blocks._numerics.compiling import inline, kernel
from dsp_blocks._numerics.cores import cores_in_use, own_lanes, own_part, shared, using_cores
from dsp_blocks._numerics.fast_math import decay, log, sin_cos
from dsp_blocks._numerics.fft import Fft
from dsp_blocks._numerics.lanes import (
    FLOATS,
    Lanes,
    at_least,
    at_most,
    every_lane,
    exp2,
    in_lanes,
    lane_sum,
    ln,
    padded,
    rounded,
)
from dsp_blocks._numerics.matrix import inner_products, product, to_antennas, to_users
from dsp_blocks._numerics.pcg import pcg_words
from dsp_blocks._numerics.random import (
    add_normal,
    fill_bits,
    fill_normal,
    keyed_generator,
    next_normals,
    random_key,
    start_run,
    threefry,
)
