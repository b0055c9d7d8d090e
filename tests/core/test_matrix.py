"""The vector kernels against NumPy in double precision, on this CPU and on narrower ones."""

import os
import pickle
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings, strategies as st

from dsp_blocks._mimo import despread
from dsp_blocks._numerics import compiling
from dsp_blocks._numerics.matrix import inner_products, to_antennas, to_users
from dsp_blocks._receiver.tracking import moments
from tests.core.jig import normal

sizes = st.tuples(st.integers(1, 15), st.integers(1, 4), st.integers(1, 23), st.integers(1, 67))


def fenced(shape):
    """An output array, and the larger one around it that shows a write out of bounds."""
    whole = np.full(np.prod(shape) + 64, 7, np.complex64)
    return whole[31:-33].reshape(shape), whole


@settings(max_examples=150)
@given(sizes)
@example((13, 3, 11, 101))
def test_products_match_einsum_and_stay_in_bounds(size):
    symbols, subbands, users, antennas = size
    matrices = normal(0, subbands, users, antennas)
    for kernel, rule, ports_in, ports_out in (
        (to_antennas, "tsk,skm->tsm", users, antennas),
        (to_users, "tsm,skm->tsk", antennas, users),
    ):
        stream = normal(1, symbols, subbands, ports_in)
        out, whole = fenced((symbols, subbands, ports_out))
        kernel(stream, matrices, out)
        np.testing.assert_allclose(out, np.einsum(rule, stream.astype(complex), matrices), atol=2e-5)
        assert (whole[:31] == 7).all() and (whole[-33:] == 7).all()


@given(sizes)
def test_conjugate_inner_products_match_numpy(size):
    rows, _, others, length = size
    left, right, out = normal(2, rows, length), normal(3, others, length), np.empty((rows, others), np.complex64)
    inner_products(left, right, True, out)
    np.testing.assert_allclose(out, left.astype(complex) @ right.conj().T, atol=2e-5)


def test_a_kernel_goes_to_a_worker_by_name_so_that_it_keeps_its_cache():
    assert len(pickle.dumps(despread)) < 100


@pytest.mark.parametrize("edited, stale", [("model.py", True), ("lanes.py", True), ("drift.py", False)])
def test_a_kernel_compiles_again_when_its_constants_or_callees_change(edited, stale, monkeypatch):
    before, read = compiling._digest(moments.__name__), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: read(path) + b"#" * (path.name == edited))
    monkeypatch.setattr(compiling, "_digest", compiling._digest.__wrapped__)
    assert (compiling._digest(moments.__name__) != before) == stale


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cpu", "features", "lanes"), [("haswell", "+avx,+avx2,+fma", 4), ("generic", "", 2)], ids=["avx2", "generic"]
)
def test_products_hold_on_narrower_cpus(cpu, features, lanes):
    from numba.core.codegen import get_host_cpu_features

    if features and (platform.machine() != "x86_64" or "+avx2" not in get_host_cpu_features()):
        pytest.skip("this CPU cannot run AVX2")
    script = (
        "import tests.conftest; from dsp_blocks._numerics.matrix import LANES; from tests.core import test_matrix as t;"
        "t.test_products_match_einsum_and_stay_in_bounds(); print(LANES)"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, str(lanes)), done.stderr
