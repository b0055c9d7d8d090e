"""Single-precision elementary functions without branches or library calls, so that loops over them vectorise.

Each is a truncated power series on a reduced range, good to about 2e-7 unless it says otherwise.
"""

import math

import numpy as np
from numpy import float32, int32, uint32

from dsp_blocks._numerics.compiling import inline


@inline
def log(x: float32) -> float32:
    """The natural logarithm of a positive normal number: ``2·atanh((m − 1)/(m + 1))`` for a mantissa near 1."""
    shifted = int32(float32(x).view(np.int32) - int32(0x3F3504F3))  # the bits of √½
    exponent = float32(int32(shifted >> int32(23)))
    mantissa = int32(int32(shifted & int32(0x7FFFFF)) + int32(0x3F3504F3)).view(np.float32)
    z = (mantissa - float32(1)) / (mantissa + float32(1))
    zz = z * z
    series = float32(2) + zz * (float32(2 / 3) + zz * (float32(2 / 5) + zz * float32(2 / 7)))
    return exponent * float32(math.log(2)) + z * series


@inline
def sin_cos(turn: uint32) -> tuple[float32, float32]:
    """Sine and cosine of an angle that is uniform on the circle when the word is.

    The upper 31 bits give an angle within ±π/2, and the lowest mirrors it into the left half-plane.
    """
    x = float32(int32(turn | uint32(1))) * float32(math.pi * 2.0**-32)
    xx = x * x
    sine = float32(1 / 362880) - xx * float32(1 / 39916800)
    sine = float32(1) + xx * (float32(-1 / 6) + xx * (float32(1 / 120) + xx * (float32(-1 / 5040) + xx * sine)))
    cosine = float32(1 / 40320) + xx * (float32(-1 / 3628800) + xx * float32(1 / 479001600))
    cosine = float32(1) + xx * (float32(-1 / 2) + xx * (float32(1 / 24) + xx * (float32(-1 / 720) + xx * cosine)))
    return x * sine, -cosine if turn & uint32(1) else cosine


@inline
def decay(x: float32) -> float32:
    """``2^−x`` for x ≥ 0, good to 6e-5. It stops falling at 2⁻⁴⁰, so that its products stay normal numbers."""
    x = x if x < float32(40) else float32(40)
    whole = int32(x + float32(0.5))
    t = float32(float32(whole) - x) * float32(math.log(2))
    series = float32(1) + t * (float32(1) + t * (float32(1 / 2) + t * (float32(1 / 6) + t * float32(1 / 24))))
    return int32(float32(series).view(np.int32) - int32(whole << int32(23))).view(np.float32)
