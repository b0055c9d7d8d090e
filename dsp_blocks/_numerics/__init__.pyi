from .blockwise import BlockwiseSum as BlockwiseSum
from .compiling import inline as inline, kernel as kernel
from .fast_math import decay as decay, log as log, sin_cos as sin_cos
from .fft import Fft as Fft
from .matrix import (
    inner_products as inner_products,
    product as product,
    to_antennas as to_antennas,
    to_users as to_users,
)
from .random import (
    add_normal as add_normal,
    fill_bits as fill_bits,
    fill_normal as fill_normal,
    random_key as random_key,
    threefry as threefry,
)
from .sequences import next_normals as next_normals, start_run as start_run
