"""Containers and missing data. Each file must give the channels that it was made from, scaled here by hand."""

import itertools
import struct

import h5py
import numpy as np
import pytest
from hypothesis import given, settings, strategies
from scipy import io, sparse

from dsp_blocks import InputError, Scenario
from dsp_blocks._files import read_channels, stored_arrays
from tests.core.jig import normal

H = normal(0, 24, 7).astype(complex)
CUBE = normal(1, 11, 7, 3).astype(complex)
POSITIONS = np.arange(60.0).reshape(20, 3)
NETCDF_FILL = 9.969209968386869e36


def check(path, expected=H, variable="", axes=None, tolerance=1e-6):
    """The file's notes, once it has given the expected ``(snapshots, antennas[, users])``."""
    found = read_channels(str(path), variable, axes and tuple(axes.split(",")))
    expected = np.atleast_3d(expected).swapaxes(1, 2)
    np.testing.assert_allclose(found.snapshots, expected / np.mean(np.abs(expected) ** 2) ** 0.5, atol=tolerance)
    return "\n".join(found.notes)


def refusal(path, **parameters):
    with pytest.raises(InputError) as error:
        Scenario(channel=path, users=2, **parameters)
    assert "\n" not in str(error.value)
    return str(error.value)


def save_netcdf(path, variables, dimensions=("position", "element"), version=2):
    with io.netcdf_file(path, "w", version=version) as file:
        for name, size in zip(dimensions, next(iter(variables.values()))[0].shape, strict=True):
            file.createDimension(name, size)
        for name, (values, attributes) in variables.items():
            variable = file.createVariable(name, values.dtype, dimensions)
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)


def save_hdf5(path, variables, dimensions=()):
    with h5py.File(path, "w") as file:
        for name, (values, attributes) in variables.items():
            file.create_dataset(name, data=values).attrs.update(attributes)
            for axis, dimension in enumerate(dimensions):
                if dimension not in file:
                    scale = file.create_dataset(dimension, (values.shape[axis],), "f4")
                    scale.make_scale("This is a netCDF dimension but not a netCDF variable.")
                file[name].dims[axis].attach_scale(file[dimension])


def save_matlab_73(path, variables):
    """By MATLAB's layout: reversed axes, and cells and the fields of struct arrays as references into ``#refs#``."""

    def references(group, name, values):
        made = [store(refs, str(next(numbers)), each).ref for each in values.T.flat]
        return group.create_dataset(name, data=np.array(made, h5py.ref_dtype).reshape(values.T.shape))

    def store(group, name, value):
        kind = "double"
        if sparse.issparse(value):
            item = group.create_group(name)
            item.update(ir=value.indices, jc=value.indptr, data=records(value.data))
            item.attrs["MATLAB_sparse"] = value.shape[0]
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        elif value.dtype.names:
            item, kind = group.create_group(name), "struct"
            for field in value.dtype.names:
                references(item, field, value[field])
        elif value.dtype == object:
            item, kind = references(group, name, value), "cell"
        elif value.dtype == bool:
            item, kind = group.create_dataset(name, data=value.T.astype("u1")), "logical"
        elif not value.size:
            item = group.create_dataset(name, data=np.array(value.shape, "u8"))
            item.attrs["MATLAB_empty"] = 1
        else:
            item = group.create_dataset(name, data=records(value.T))
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    def records(values):
        return np.rec.fromarrays([values.real, values.imag], names="real,imag") if values.dtype.kind == "c" else values

    with h5py.File(path, "w", userblock_size=512) as file:
        refs, numbers = file.create_group("#refs#"), itertools.count()
        for name, value in variables.items():
            store(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def cells(pieces, shape=(1, -1)):
    out = np.empty(len(pieces), object)
    for index, piece in enumerate(pieces):
        out[index] = piece
    return out.reshape(shape)


def structs(**fields):
    out = np.empty((1, len(next(iter(fields.values())))), [(name, object) for name in fields])
    for name, pieces in fields.items():
        out[name] = cells(pieces)
    return out


@pytest.fixture(params=[io.savemat, save_matlab_73], ids=["v5", "v7.3"])
def matlab(request, tmp_path):
    def save(**variables):
        request.param(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.mat", variables)
        return path

    return save


@pytest.fixture(params=[save_netcdf, save_hdf5], ids=["classic", "netCDF-4"])
def netcdf(request, tmp_path):
    def save(real, imaginary, dimensions=("position", "element")):
        request.param(path := tmp_path / "h.nc", {"h_real": real, "h_imag": imaginary}, dimensions)
        return path

    return save


def padded(values, marker, dtype):
    return np.insert(values, [0, 5, len(values)], marker, axis=0).astype(dtype)


@pytest.mark.parametrize(
    ("marker", "attributes"),
    [
        (NETCDF_FILL, {}),
        (-7.7, {"_FillValue": np.float32(-7.7)}),
        (-7.7, {"missing_value": np.array([5.5, -7.7])}),
        (-7.5, {"missing_value": "-7.5"}),
        (6, {"valid_range": np.array([-5.0, 5.0])}),
        (-6, {"valid_min": -5.0}),
        (6, {"valid_max": 5.0}),
    ],
)
def test_entries_that_the_attributes_call_missing_are_left_out(netcdf, marker, attributes):
    path = netcdf((padded(H.real, 0.5, "f4"), attributes), (padded(H.imag, marker, "f4"), attributes))
    assert "skipped 3 of 27 snapshots" in check(path)


def test_packed_integers_are_unpacked_after_their_fill_is_found(netcdf):
    def packed(part, scale, offset):
        attributes = {"scale_factor": scale, "add_offset": offset, "_FillValue": np.int16(-1)}
        return padded(np.round((part - offset) / scale), -1, "i2"), attributes

    check(netcdf(packed(H.real, 2**-11, -4.0), packed(H.imag, 2**-10, 8.0)), tolerance=1e-3)


def test_unsigned_bytes(netcdf):
    attributes = {"_Unsigned": "true", "add_offset": -128.0}
    parts = [np.round(30 * part) for part in (H.real, H.imag)]
    check(netcdf(*[((part + 128).astype("u1").view("i1"), attributes) for part in parts]), parts[0] + 1j * parts[1])


def test_the_files_names_for_its_axes_are_used(netcdf):
    stored = CUBE.transpose(1, 2, 0)
    path = netcdf((stored.real, {}), (stored.imag, {}), ("antenna", "ue", "position"))
    assert "read (antenna 7, ue 3, position 11) as antennas,users,snapshots" in check(path, CUBE)


def test_rows_that_were_never_written_to_an_hdf5_dataset(tmp_path):
    with h5py.File(path := tmp_path / "h.h5", "w") as file:
        for name, part in (("re", H.real), ("im", H.imag)):
            file.create_dataset(name, (30, 7), "f8", fillvalue=-1.0)[:24] = part
    assert "skipped 6 of 30" in check(path)


@pytest.mark.parametrize("marker", [0, np.nan, np.inf, -999, -9999 - 9999j, 1e20, NETCDF_FILL * (1 + 1j)])
@pytest.mark.parametrize("dtype", ["c8", "c16"])
def test_undeclared_markers(tmp_path, marker, dtype):
    np.save(path := tmp_path / "h.npy", padded(H, marker, dtype))
    assert "skipped 3 of 27" in check(path)


def test_a_sample_that_happens_to_equal_a_marker_or_zero_stays(tmp_path):
    values = np.round(1000 * H)
    values[3, 2], values[4, 1] = -999, 0
    np.save(path := tmp_path / "h.npy", values)
    assert "skipped" not in check(path, values)


def test_masked_arrays(tmp_path):
    masked = np.ma.masked_equal(padded(H, 3, complex), 3)
    np.save(flex := tmp_path / "h.npy", masked.toflex())
    np.savez(pair := tmp_path / "h.npz", data=masked.data, mask=masked.mask)
    np.savez(other := tmp_path / "g.npz", h=masked.data, valid=~masked.mask[:, 0])
    masked.dump(pickled := tmp_path / "h.pkl")
    assert "skipped 3" in check(flex) and "skipped 3" in check(pair)
    assert "'valid' is not applied as a mask" in check(other, masked.data)
    assert "pickle" in refusal(pickled)


@settings(max_examples=25)
@given(
    strategies.sets(strategies.integers(0, 2), max_size=1),
    strategies.sets(strategies.integers(0, 6), max_size=3),
    strategies.dictionaries(strategies.integers(0, 10), strategies.integers(0, 2), max_size=5),
    strategies.sampled_from([0, np.nan]),
)
def test_dead_users_dead_antennas_and_blocked_snapshots(tmp_path_factory, users, antennas, blocked, marker):
    values = CUBE.copy()
    values[:, :, list(users)] = values[:, list(antennas)] = values[list(blocked), :, list(blocked.values())] = marker
    np.save(path := tmp_path_factory.mktemp("dead") / "h.npy", values)
    lost = [snapshot for snapshot, user in blocked.items() if user not in users]
    expected = np.delete(np.delete(np.delete(CUBE, lost, 0), list(antennas), 1), list(users), 2)
    notes = check(path, expected, axes="snapshots,antennas,users")
    assert [word in notes for word in ("out user", "out antenna", "skipped")] == list(
        map(bool, (users, antennas, lost))
    )


def test_padding_on_an_assumed_axis_is_refused_with_the_axes(tmp_path):
    np.save(path := tmp_path / "h.npy", np.insert(H.reshape(2, 12, 7), 12, np.nan, axis=1))
    assert "read (2, 13, 7) as snapshots,antennas,users" in refusal(path)
    assert "read" not in check(path, axes="snapshots,snapshots,antennas").replace(str(path), "")


@pytest.mark.parametrize(
    "value",
    [
        cells(np.split(H, 4)),
        cells(np.split(H, 6), (2, 3)),
        cells(np.split(H, [5, 6, 17]), (-1, 1)),
        cells([row[:, None] for row in H]),
        cells([H]),
        cells([H[:12], np.empty((0, 0)), np.zeros((12, 7)), H[12:]]),
        cells([cells(np.split(half, 3)) for half in np.split(H, 2)]),
        structs(h=np.split(H, 3), place=[POSITIONS] * 3, name=["a", "b", "c"]),
        cells([structs(h=np.split(half, 2)) for half in np.split(H, 2)]),
        sparse.csc_matrix(H),
    ],
    ids=["row", "grid", "uneven", "vectors", "single", "blocked", "nested", "structs", "cells of structs", "sparse"],
)
def test_matlab_containers(matlab, value):
    check(matlab(G=value, pos=POSITIONS))


def test_cells_as_users_and_one_by_one(matlab):
    path = matlab(H=cells(list(CUBE.transpose(2, 0, 1))))
    check(path, CUBE, axes="users,snapshots,antennas")
    check(path, CUBE[:, :, 1], variable="H{2}")


def test_unlike_cells_are_never_passed_over_or_mixed(matlab):
    path = matlab(G=cells([H, CUBE]), pos=POSITIONS)
    assert "'G' has cells that do not make one array, such as '1' (24, 7) complex, '2' (11, 7, 3)" in refusal(path)
    check(path, CUBE, variable="G/2")
    assert "differ in their number of antennas" in refusal(matlab(G=cells([H, H[:, :5]])))


def test_logical_arrays_are_read_and_text_is_listed(matlab):
    with stored_arrays(str(matlab(serves=POSITIONS > 7, site="hall")), 100) as arrays:
        np.testing.assert_array_equal(arrays["serves"].read(), POSITIONS > 7, strict=True)
        with pytest.raises(InputError, match="'site' is text"):
            arrays["site"].read()


@pytest.mark.parametrize(
    "variables",
    [
        {"rays": cells([H, CUBE]), "pos": POSITIONS},
        {"H": cells([H, CUBE]), "pilots": H},
        {"H": np.empty((0, 0)), "pos": POSITIONS},
        {"g": H[0], "pos": POSITIONS},
        {"csi": np.stack([H.real, H.imag], -1), "pilots": H},
        {"h_real": H.real, "h_imag": H.imag[1:]},
    ],
)
def test_no_other_variable_stands_in_for_the_likely_one(tmp_path, variables):
    np.savez(path := tmp_path / "h.npz", **variables)
    message = refusal(path)
    assert message.startswith("channel_variable") and all(f"'{name}' (" in message for name in variables)


def test_pickled_settings_beside_the_channels_do_no_harm(tmp_path):
    np.savez(path := tmp_path / "h.npz", gains=H, settings={"carrier": 9e8})
    assert "and not 'settings' () unreadable" in check(path)


def test_a_broken_link_or_a_matlab_object_is_not_passed_over(tmp_path):
    with h5py.File(path := tmp_path / "h.h5", "w") as file:
        file.update(pos=POSITIONS, raw=h5py.ExternalLink("raw.h5", "h"))
    assert "'raw' is a link" in refusal(path)
    with h5py.File(path := tmp_path / "t.mat", "w") as file:
        file.update(pos=POSITIONS, T=np.ones((1, 6), "u4"))
        file["T"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=3)
    assert "'T' is a MATLAB object (table)" in refusal(path)


def test_a_v5_file_with_objects_in_it(tmp_path):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def an_object(name, kind):
        """Class 17, three names, and a matrix of handles."""
        handle = [(6, struct.pack("<II", 13, 0)), (5, struct.pack("<ii", 1, 1)), (1, b""), (6, bytes(4))]
        matrix = b"".join(element(*each) for each in handle)
        parts = [(6, struct.pack("<II", 17, 0)), (1, name), (1, b"MCOS"), (1, kind), (14, matrix)]
        return element(14, b"".join(element(*each) for each in parts))

    for name, variable, kind in (("a.mat", H, b"string"), ("b.mat", POSITIONS, b"table")):
        io.savemat(tmp_path / name, {"x": variable})
        with open(tmp_path / name, "ab") as file:
            file.write(an_object(b"T", kind) + an_object(b"site", b"string"))
    check(tmp_path / "a.mat")
    assert "'T' is a MATLAB object (table)" in refusal(tmp_path / "b.mat")


def test_a_long_listing_keeps_the_likely_variables_and_counts_the_rest(tmp_path):
    np.savez(path := tmp_path / "h.npz", **{f"x{n}": n for n in range(30)}, note="text", up=H, down=H)
    message = refusal(path)
    assert "'up' (24, 7) complex, 'down' (24, 7) complex" in message and message.count("real") == 18
    assert "and 13 more" in message


@pytest.mark.parametrize(
    "names",
    [
        [f"{n}.npy" for n in range(12)],
        [f"Pos_{n}.mat" for n in (1, 2, 10)],
        [f"angle_{n}.npz" for n in (-20, -5, 0.25, 0.5, 3, 10)],
        ["alice.npy", "Bob.npy", "carol.npy"],
    ],
)
@pytest.mark.parametrize("even", [True, False])
def test_a_folder_is_read_in_the_order_of_its_numbers(tmp_path, names, even):
    pieces = np.split(H, len(names) if even else range(2, 2 * len(names) - 1, 2))
    for name, piece in zip(names, pieces, strict=True):
        if name.endswith(".mat"):
            io.savemat(tmp_path / name, {"H": piece, "pos": POSITIONS[0]})
        else:
            np.save(tmp_path / name, piece) if name.endswith(".npy") else np.savez(tmp_path / name, H=piece, n=1)
    (tmp_path / "README.txt").write_text("The hall")
    (tmp_path / "._0.npy").write_text("Left by macOS")
    notes = check(tmp_path)
    assert f"from {names[0]} to {names[-1]}" in notes and "not an array file: README.txt" in notes


def test_a_folders_series_are_kept_apart_and_changes_are_seen(tmp_path):
    for number, piece in enumerate(np.split(H, 3)):
        for name, values in {"h{}_re": piece.real, "h{}_im": piece.imag, "pos{}": abs(piece)}.items():
            np.save(tmp_path / name.format(number), values)
    assert "took 'h#'" in check(tmp_path)
    np.save(tmp_path / "h1_im.npy", np.zeros((8, 7), "f4"))
    check(tmp_path, np.vstack([H[:8], H[8:16].real, H[16:]]))
    (tmp_path / "h2_re.npy").write_bytes(b"")
    assert "h2_re.npy" in refusal(tmp_path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("share", [0.01, 0.1, 0.5, 0.99])
def test_a_classic_netcdf_file_cut_short_is_refused(tmp_path, share):
    save_netcdf(path := tmp_path / "h.nc", {"re": (H.real, {}), "im": (H.imag, {})}, version=1)
    check(path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert "damaged" in refusal(path)


def test_a_scenario_file_finds_a_folder_beside_it_but_a_models_name_stays_a_model(tmp_path):
    for name in ("hall", "Rayleigh"):
        (tmp_path / name).mkdir()
        np.save(tmp_path / name / "0.npy", H)
        (tmp_path / f"{name}.toml").write_text(f'channel = "{name}"\nusers = 2')
    assert Scenario.load(tmp_path / "hall.toml").antennas == 7
    assert Scenario.load(tmp_path / "Rayleigh.toml").channel == "rayleigh"
