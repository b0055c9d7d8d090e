"""The vector value of the kernels, against NumPy in double precision."""

import numba
import numpy as np

from dsp_blocks._numerics.lanes import at_least, at_most, every_lane, exp2, in_lanes, lane_sum, ln, padded, rounded


@numba.njit
def _apply(values, out):
    given, found, total = in_lanes(values), in_lanes(out), every_lane(0)
    for n in range(len(given)):
        x = given[n]
        found[0, n], found[1, n], found[2, n] = exp2(x), ln(x * x), rounded(x)
        found[3, n], found[4, n] = at_most(at_least(x, -2), 3.5), (2 - x) / (x * x + 0.5) * n
        total += found[3, n]
    return lane_sum(total)


def test_arithmetic_and_functions_are_numpys_and_a_bound_replaces_nan():
    values, out = np.random.default_rng(0).normal(0, 25, padded(67)).astype("f"), np.empty((5, 80), "f")
    total, x = _apply(values, out), values.astype(float)
    ratio = (2 - x) / (x * x + 0.5) * (np.arange(80) // 16)
    expected = [2 ** x.clip(-40, 40), np.log(x * x), np.rint(x), x.clip(-2, 3.5), ratio]
    np.testing.assert_allclose(out, expected, rtol=1e-5)
    np.testing.assert_allclose(total, expected[3].sum(), rtol=1e-5)
    assert _apply(values * np.nan, out) == -2 * 80 and (out[0] > 0).all()
