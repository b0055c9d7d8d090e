"""Blocks, ports and chunks, the TDD frame, and the errors that all floors raise."""

from dsp_blocks._core.arrays import Array, aligned_zeros, as_array, broadcast, checked, read_only, returned
from dsp_blocks._core.block import Block, Chunk, Input, Join, Output, Port, Source, Span, Split, even_parts
from dsp_blocks._core.errors import InputError, RunError, leaving_result, taking_result
from dsp_blocks._core.frame import (
    BITS_PER_SYMBOL,
    DMRS_GROUPS,
    HIGHEST_RATE,
    LOWEST_RATE,
    Frame,
    Slot,
    even_angles,
    fft_size,
)
from dsp_blocks._core.seams import Algorithm, Own, Seam, is_built_in, names_code
from dsp_blocks._core.values import AUTO, Parameter, check_version, choose, known_key, parameter, plain_spelling, scalar
