"""Measured channels, in files written by NumPy, SciPy and h5py."""

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies
from scipy import io, stats

import dsp_blocks as dsp
from flowgraphs import run
from tests.core.jig import normal
from tests.peers import SHARED_DATA

ROWS, CUBE = 1e-3 * normal(0, 23, 7), 40 * normal(1, 11, 7, 3)


def records(values, names=("real", "imag")):
    return np.rec.fromarrays([values.real, values.imag], names=names)


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_matlab_73(path, **arrays):
    """As MATLAB lays it out: a text header, reversed axes, records for complex numbers, and text as integers."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=records(values.T)).attrs["MATLAB_class"] = np.bytes_("single")
        file.create_dataset("title", data=np.ones((5, 2), np.uint16)).attrs["MATLAB_class"] = np.bytes_("char")
        file["#refs#/a"] = records(ROWS)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def opened(save):
    def write(path, *values, **arrays):
        with open(path, "wb") as file:
            save(file, *values, **arrays)

    return write


save_npy, save_npz = opened(np.save), opened(np.savez_compressed)
WRITERS = {
    "npy": save_npy,
    "npy, big-endian and by column": lambda path, h: save_npy(path, np.asfortranarray(h.astype(">c16") * 1e200)),
    "npz": lambda path, h: save_npz(path, h=h, positions=np.ones((23, 3)), carrier=9e8, site="hall"),
    "npz, in parts": lambda path, h: save_npz(path, csi_real=h.real, csi_imag=h.imag, positions=np.ones((23, 3))),
    "hdf5, in parts": lambda path, h: save_hdf5(path, **{"h/Re": h.real, "h/Im": h.imag}),
    "mat": lambda path, h: io.savemat(path, {"H": h, "f": np.arange(4.0), "site": "hall"}, appendmat=False),
    "mat, a struct": lambda path, h: io.savemat(path, {"m": {"H": h, "f": 1}}, appendmat=False, do_compression=True),
    "mat 7.3": lambda path, h: save_matlab_73(path, H=h),
    "hdf5": lambda path, h: save_hdf5(path, **{"run/1/h": h, "name": "hall"}),
    "hdf5, records": lambda path, h: save_hdf5(path, h=records(h, ("Re", "Im"))),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "Mätning 1.DAT"  # the content tells the format


def drawn_rows(scenario, values):
    """The row of ``values`` that each drawn channel is, at unit mean power."""
    channel, values = dsp.draw_channel(scenario), values / np.mean(np.abs(values) ** 2) ** 0.5
    if values.ndim == 2:
        distance = np.abs(channel[:, :, None] - values).max(axis=-1)
    else:
        distance = np.abs(channel[:, None] - values.swapaxes(1, 2)[:, : scenario.users]).max(axis=(2, 3))
    assert distance.min(axis=-1).max() < 1e-5
    return distance.argmin(axis=-1)


@pytest.mark.parametrize("values", [ROWS, CUBE], ids=["rows", "users"])
@pytest.mark.parametrize("writer", WRITERS)
def test_every_format_gives_the_same_channels(path, writer, values):
    WRITERS[writer](path, values)
    scenario = dsp.Scenario(channel=path, users=3, subbands=200)
    assert scenario.antennas == 7
    assert set(drawn_rows(scenario, values).ravel()) == set(range(len(values)))


def test_users_get_distinct_rows_all_equally_likely(path):
    save_npy(path, ROWS)
    rows = drawn_rows(dsp.Scenario(channel=path, users=5, subbands=2000), ROWS)
    assert (np.diff(np.sort(rows), axis=1) > 0).all()
    for user in range(5):
        assert stats.chisquare(np.bincount(rows[:, user], minlength=23)).pvalue > 1e-3


def test_a_users_axis_sets_the_users_and_keeps_their_own_constants(path):
    save_npy(path, values := CUBE * [1, 1, 3])
    scenario = dsp.Scenario(channel=path, users=3, precoder="mr", snr_up=60)
    norms = np.linalg.norm(values, axis=1).mean(axis=0) / np.mean(np.abs(values) ** 2) ** 0.5
    np.testing.assert_allclose(dsp.slow_constants(scenario, 5000).mean_gain, norms, rtol=0.01)
    assert dsp.Scenario.from_dict(scenario.to_dict()) == scenario
    drawn_rows(scenario.replace(users=2), values)


@pytest.mark.parametrize(
    ("stored", "axes"),
    [
        (CUBE.transpose(2, 0, 1), "Users, snapshots, antennas"),
        (np.stack([CUBE.real, CUBE.imag], axis=1), "snapshots,parts,antennas,users"),
        (CUBE[:10].reshape(2, 5, 7, 3).swapaxes(1, 2), "snapshots,antennas,snapshots,users"),
    ],
)
def test_axes_can_be_named(path, stored, axes):
    save_npz(path, other=ROWS, **{"Run/H": stored})
    scenario = dsp.Scenario(channel=path, users=3, channel_variable="run.h", channel_axes=axes)
    drawn_rows(scenario, CUBE[: 10 if axes.count("snapshots") == 2 else 11])


def test_rows_with_nan_are_skipped_with_a_note(path):
    values = ROWS.copy()
    values[3, 2], values[9] = np.nan, np.inf
    save_npy(path, values)
    scenario = dsp.Scenario(channel=path, users=3)
    drawn_rows(scenario, np.delete(ROWS, [3, 9], axis=0))
    assert f"{path}: skipped 2 of 23 snapshots, which hold NaN, infinity or missing values" in scenario.notes


@pytest.mark.parametrize(
    ("values", "note"),
    [
        (ROWS.T, "7 snapshots of 23 antennas"),
        (ROWS.real, "no phase"),
        (CUBE.swapaxes(1, 2), "3 antennas and 7 users"),
        (np.vstack([ROWS, 1e4 * ROWS[:1]]), "half of its snapshots are over 6"),
        (CUBE / abs(CUBE) * [1, 1, 10], "mean powers differ by 20 dB"),
    ],
)
def test_likely_mistakes_get_a_note(path, values, note):
    save_npy(path, values)
    assert note in " ".join(dsp.Scenario(channel=path, users=2).notes)


@pytest.mark.parametrize(
    ("parameters", "field"),
    [
        ({"channel": "rayleigh", "keyholes": 2}, "keyholes"),
        ({"channel": "keyhole", "k_factor_db": 3}, "k_factor_db"),
        ({"users": 1, "user_angles": 9}, "user_angles"),
        ({"channel_variable": "h"}, "channel_variable"),
        ({"channel_axes": "antennas,snapshots"}, "channel_axes"),
        ({"combiner": "mr"}, "combiner"),
        ({"users": 1, "user_angles": 9, "correlation": 0.5, "keyholes": 2, "combiner": "mr", "uplink": True}, None),
        (dsp.Scenario(channel="rayleigh").to_dict(), None),
    ],
)
def test_a_parameter_with_no_effect_gets_a_note(parameters, field):
    notes = dsp.Scenario.from_dict(parameters).notes
    assert [note.split(" is ignored")[0] for note in notes] == ([field] if field else [])


def test_a_changed_file_is_read_again(path):
    save_npy(path, ROWS)
    scenario = dsp.Scenario(channel=path, users=3)
    stamp, gain = scenario.channel_stamp, dsp.slow_constants(scenario, 500).mean_gain
    save_npy(path, ROWS[:5])
    assert scenario.channel_stamp != stamp and (dsp.slow_constants(scenario, 500).mean_gain != gain).all()


@pytest.mark.parametrize(
    ("write", "parameters", "message"),
    [
        (lambda path: save_npz(path, a=ROWS, b=CUBE), {}, r"'a' \(23, 7\) complex, 'b' \(11, 7, 3\) complex; name"),
        (lambda path: save_matlab_73(path, a=ROWS), {"channel_variable": "h"}, r"no 'h'; it holds 'a' \(23, 7\)"),
        (lambda path: None, {}, "cannot be read"),
        (lambda path: path.mkdir(), {}, "holds no NumPy"),
        (lambda path: path.write_text("1,2\n3,4\n"), {}, "not a NumPy, MATLAB, netCDF or HDF5 file"),
        (lambda path: save_npy(path, np.array([{}])), {}, "not plain numbers"),
        (lambda path: save_npz(path, a=np.array([{}])), {}, "holds objects"),
        (lambda path: save_npy(path, ROWS[0]), {}, r"array of \(7,\)"),
        (lambda path: save_npy(path, ROWS[:0]), {}, "give 1 to"),
        (lambda path: save_npy(path, ROWS * np.nan), {}, "zero or holds NaN"),
        (lambda path: save_npy(path, np.ones((23, 7, 2))), {}, "real and imaginary parts"),
        (lambda path: save_npy(path, CUBE[None]), {}, "channel_axes: .* name each"),
        (lambda path: save_npy(path, ROWS), {"channel_axes": "antennas"}, "1 names for the axes"),
        (lambda path: save_npy(path, ROWS), {"channel_axes": "snapshots,users"}, "no axis is named antennas"),
        (lambda path: save_npy(path, ROWS), {"channel_axes": "antennas,parts"}, "parts does not fit"),
        (lambda path: save_npy(path, ROWS), {"antennas": 8}, "antennas: .* has 7, not 8"),
        (
            lambda path: save_npy(path, ROWS),
            {"users": 24},
            r"users: .* for 23, not 24 \(read \(23, 7\) as snapshots,antennas",
        ),
        (lambda path: save_npy(path, CUBE), {"users": 4}, "users: .* for 3, not 4"),
        (lambda path: save_npy(path, CUBE.swapaxes(1, 2)), {}, r"zf needs fewer .* channel_axes .*read \(11"),
        (lambda path: save_npy(path, np.ones((3, 5000))), {}, "5000 antennas, over 4096"),
        (lambda path: save_npy(path, ROWS), {"doppler": 1e-4}, "doppler: measured channels"),
    ],
)
def test_what_cannot_be_used_is_refused_in_one_line(path, write, parameters, message):
    write(path)
    with pytest.raises(dsp.InputError, match=message) as refusal:
        dsp.Scenario(channel=path, **parameters)
    assert "\n" not in str(refusal.value)


def test_a_huge_array_is_refused_unread(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("h", (10**9, 64), np.complex64, chunks=True)
    with pytest.raises(dsp.InputError, match="give 1 to 67108864 entries"):
        dsp.Scenario(channel=path)


@pytest.mark.parametrize("writer", ["npy", "npz", "mat, a struct", "mat 7.3"])
@given(share=strategies.floats(0, 0.95))
def test_a_file_cut_short_is_refused(tmp_path_factory, writer, share):
    path = tmp_path_factory.mktemp("cut") / "h.bin"
    WRITERS[writer](path, ROWS)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(dsp.InputError):
        dsp.Scenario(channel=path, users=3)


@pytest.mark.skipif(not (SHARED_DATA / "techtile_42.npy").exists(), reason="the Techtile measurements are not here")
def test_the_blind_estimators_beat_the_mean_on_measured_channels():
    scenario = dsp.Scenario(channel=SHARED_DATA / "techtile_42.npy", frames=10, placement="inline")
    nmse = {name: figures["nmse"] for name, figures in run(scenario)["estimators"].items()}
    assert scenario.antennas == 42 and nmse["em"] < nmse["bayes"] < nmse["mean"] / 10
