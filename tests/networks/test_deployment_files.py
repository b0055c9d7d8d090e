"""A user's own deployment, as NumPy, MATLAB and h5py save it, and each way in which it can be wrong."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import io, sparse

from dsp_blocks import InputError
from dsp_blocks._deployment import read_deployment

CASE = dict(np.load(Path(__file__).parent / "data" / "cell_free_case.npz"))


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.create_group("drop").update(arrays)


def save_matlab_73(path, arrays):
    """As MATLAB does: axes reversed, vectors as rows, logicals as bytes and complex numbers as records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.atleast_2d(array).T.astype({"b": "u1", "c": complex}.get(array.dtype.kind, float), order="C")
            file[name] = stored.view([("real", float), ("imag", float)]) if array.dtype.kind == "c" else stored
            file[name].attrs["MATLAB_class"] = np.bytes_("logical" if array.dtype == bool else "double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def single(array):
    return array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)


SAVERS = {
    "single.npz": lambda path, arrays: np.savez_compressed(path, **{n.upper(): single(a) for n, a in arrays.items()}),
    "plain.mat": io.savemat,
    "struct.mat": lambda path, arrays: io.savemat(path, {"setup": arrays}, oned_as="column"),
    "sparse.mat": lambda path, arrays: io.savemat(path, arrays | {"serves": sparse.csc_matrix(arrays["serves"])}),
    "v73.mat": save_matlab_73,
    "group.h5": save_hdf5,
}


@pytest.mark.parametrize("name", SAVERS)
def test_every_format_gives_the_same_deployment(tmp_path, name):
    SAVERS[name](tmp_path / name, CASE)
    stored = read_deployment(str(tmp_path / name))
    assert not stored.notes
    for key, array in CASE.items():
        np.testing.assert_allclose(getattr(stored.completed(2, 3), key), array, atol=1e-5)


def test_missing_arrays_follow_the_cell_free_rules_and_strange_ones_get_a_note(tmp_path):
    np.savez(tmp_path / "few.npz", beta_db=CASE["beta_db"], pilots=CASE["pilot"])
    stored = read_deployment(str(tmp_path / "few.npz"))
    assert "ignored 'pilots'" in stored.notes[0] and stored.completed(2, 3).correlation is None
    for key in ("pilot", "serves", "power_shares"):
        np.testing.assert_allclose(getattr(stored.completed(2, 3), key), CASE[key])


def changed(name, index, value):
    array = CASE[name].astype(complex if name == "correlation" else float)
    array[index] = value
    return {name: array}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"beta_db": None}, "beta_db .* is missing"),
        ({"beta_db": CASE["beta_db"] - 94}, "beta_db .* less the noise"),
        (changed("beta_db", (3, 1), np.nan), r"beta_db .* NaN or infinity at \[3, 1\]"),
        ({"serves": CASE["serves"].T}, r"serves .* \(6, 25\); save it as \(25 sites, 6 users\)"),
        ({"pilot": CASE["pilot"][:5]}, r"pilot .* \(6 users\)"),
        (changed("pilot", 4, -1), "pilot .* -1 for user 4"),
        ({"correlation": CASE["correlation"].transpose(2, 3, 0, 1)}, "correlation .* has the shape"),
        (changed("correlation", (7, 2), [[1, 2], [2, 1]]), "correlation .* semidefinite at site 7, user 2"),
        (changed("correlation", (7, 2), [[1, 0.5j], [0.5j, 1]]), "correlation .* Hermitian at site 7, user 2"),
        (changed("correlation", (7, 2), 3 * np.eye(2)), "correlation .* mean diagonal of 3 at site 7, user 2"),
        (changed("serves", np.s_[:, 4], 0), "serves .* user 4 no site"),
        (changed("serves", (0, 0), 2), "serves .* holds 2"),
        (changed("power_shares", 9, 1.2 * CASE["power_shares"][9]), "power_shares .* 1.2 at site 9"),
        (changed("power_shares", 9, 0.1), "power_shares .* at site 9, where serves is false"),
        (changed("power_shares", np.s_[:, 4], 0), "power_shares .* user 4 no power"),
        (changed("power_shares", (0, 0), -0.1), "power_shares .* holds -0.1"),
    ],
)
def test_a_bad_file_gets_one_line_that_names_the_array(tmp_path, change, words):
    np.savez(tmp_path / "bad.npz", **{name: array for name, array in (CASE | change).items() if array is not None})
    with pytest.raises(InputError, match=f"^deployment: {words}") as caught:
        read_deployment(str(tmp_path / "bad.npz"))
    assert "\n" not in str(caught.value)
