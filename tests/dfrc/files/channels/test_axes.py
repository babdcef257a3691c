import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

from channel_samples import H, npy, refused, same
from channels import outside_data
from dfrc import TooLargeError
from dfrc.files.channels import read_channel

CUBE = np.arange(6 * 3 * 5).reshape(6, 3, 5) + 1j


@pytest.mark.parametrize(
    ("stored", "options", "expected", "note"),
    [
        (H, {}, H, "3 x 5, read as users x antennas (users cannot outnumber"),
        (H.T, {}, H, "5 x 3, read as antennas x users (users cannot outnumber"),
        (H[None, :, None], {}, H, "1 x users x 1 x antennas"),
        (H[0], {}, H[:1], "one user"),
        (H[:1].T, {}, H[:1], "one user"),
        (H[0], {"axes": "users,antennas"}, H[:1], "read as antennas"),
        (H[:, :3], {"axes": "Antennas, user"}, H[:, :3].T, "antennas x users"),
        (H, {"antennas": 3}, H.T, "the scenario has 3 antennas"),
        (H.real, {}, H.real, "no imaginary parts"),
        (CUBE, {}, CUBE, "batch x users x antennas (the order that dfrc.Precoder takes"),
        (CUBE, {"antennas": 5}, CUBE, "the scenario has 5"),
        (CUBE.T, {"axes": "antennas,users"}, CUBE, "antennas x users x batch"),
        (CUBE.T[None], {"axes": "antennas,users"}, CUBE, "1 x antennas x users x batch"),
        (CUBE.T[None], {"axes": "1,antennas,users,tones"}, CUBE, "users x tones"),
        (H[None], {"axes": "batch,users,antennas"}, H[None], "batch x users"),
        (CUBE.reshape(2, 3, 3, 5), {"axes": "a,b,users,antennas"}, CUBE, "a x b x users"),
        (np.stack([H.real, H.imag]), {"axes": "complex,users,antennas"}, H, "complex x"),
    ],
)
def test_layout_is_found_and_told(tmp_path, caplog, stored, options, expected, note):
    caplog.set_level(logging.INFO, "dfrc")
    same(read_channel(npy(tmp_path, stored), **options), expected)
    assert note in caplog.text


@pytest.mark.parametrize(
    ("stored", "options", "cause"),
    [
        (H[:, :3], {}, "3 x 3 and nothing tells.*--axes users,antennas.*--axes antennas,users"),
        (H[:, :3], {"antennas": 3}, "nothing tells"),
        (CUBE.T[:, :, :2], {}, "nothing tells"),
        (CUBE[:, :, :3], {}, "nothing tells"),
        (np.stack([H.real, H.imag]), {}, "--axes complex,users,antennas"),
        (np.stack([H.real, H.imag], -1), {}, "--axes users,antennas,complex"),
        (H[None], {"axes": "users,antennas"}, "K = 1, M = 3.*K = 3, M = 5"),
        (H.T, {"select": {"users": [0, 1]}}, "nothing tells"),
        (H, {"axes": "users,antenas"}, "must name users and antennas"),
        (H, {"axes": "users,users"}, "must name users and antennas"),
        (H, {"axes": "users,antennas,tones"}, "names 3 axes, but it is 3 x 5"),
        (CUBE, {"axes": "1,users,antennas"}, "longer"),
        (CUBE.real, {"axes": "complex,users,antennas"}, "must have length 2"),
        (CUBE[:2], {"axes": "complex,users,antennas"}, "complex already"),
        (H, {"select": {"usrs": 0}}, "did you mean 'users'"),
        (H, {"select": {"users": 3}}, "indices 0 to 2"),
        (H, {"select": {"antennas": "2:9"}}, "indices 0 to 4"),
        (H, {"select": {"antennas": "2:2"}}, "empty range"),
        (H, {"select": {"antennas": "1-3"}}, "indices or ranges"),
        (H, {"select": {"antennas": "::0"}}, "indices or ranges"),
        (H, {"select": {"antennas": 1.5}}, "indices or ranges"),
        (H, {"variable": "H"}, "has no name"),
        (H, {"columns": "pairs"}, "for text"),
        (np.where(H[1, 2] == H, np.nan, H).T, {}, "nan.* at users 1, antennas 2"),
    ],
)
def test_doubt_and_mistakes_are_named(tmp_path, stored, options, cause):
    refused(npy(tmp_path, stored), cause, **options)


def test_a_measurement_may_be_larger_than_a_design(tmp_path):
    path = npy(tmp_path, np.ones((5000, 40, 4), np.complex64))
    assert read_channel(path, axes="snapshots,users,antennas").shape == (5000, 40, 4)
    refused(npy(tmp_path, np.ones((40, 200))), "limits are 32 users", TooLargeError)


@pytest.mark.parametrize(
    ("select", "expected"),
    [
        ({"subcarriers": 4}, CUBE[4]),
        ({"batch": "4:5"}, CUBE[4:5]),
        ({"batch": "-1", "users": 1}, CUBE[-1, 1:2]),
        ({"users": "2,0", "antennas": "0,2:5:2"}, CUBE[:, [2, 0], ::2]),
        ({"users": np.array([0, 2]), "antennas": slice(1, None)}, CUBE[:, ::2, 1:]),
    ],
)
def test_select(tmp_path, select, expected):
    same(read_channel(npy(tmp_path, CUBE), select=select), expected)


@given(st.permutations(range(3)), st.booleans(), st.lists(st.integers(0, 4), min_size=1))
def test_any_order_of_axes_gives_the_same_channel(tmp_path, order, fortran, antennas):
    names = [("tones", "users", "antennas")[n] for n in order]
    stored = np.array(CUBE.transpose(order), order="F" if fortran else "C")
    found = read_channel(npy(tmp_path, stored), axes=names, select={"antennas": antennas})
    same(found, CUBE[:, :, antennas])


@pytest.mark.parametrize("save", ["mat", "npy"])
def test_the_layouts_of_two_public_data_sets(tmp_path, save):
    """1 x antennas x users x cells from MATLAB, and users x antennas x subcarriers from NumPy."""
    if save == "mat":
        savemat(path := tmp_path / "h.mat", {"channel": CUBE[:2].T[None]})
        axes, advice, expected = "antennas,users", "1,antennas,users,batch", CUBE[:2]
    else:
        expected = np.arange(100 * 11 * 64).reshape(100, 11, 64) + 1j
        path = npy(tmp_path, expected.transpose(1, 2, 0))
        axes, advice = "users,antennas", "users,antennas,batch"
    same(read_channel(path, axes=axes), expected)
    refused(path, f"--axes {advice}")


SIONNA = CUBE.transpose(1, 2, 0)[None, :, None, None, :, None]
DEEPMIMO = CUBE.transpose(1, 2, 0)[:, None]


@pytest.mark.parametrize(
    ("stored", "layout"),
    [
        (SIONNA, "sionna"),
        (SIONNA[0], "sionna"),
        (SIONNA[:, :1], "sionna"),
        (DEEPMIMO, "deepmimo"),
        (DEEPMIMO[:1, ..., :4], "deepmimo"),
        (DEEPMIMO[..., None], "deepmimo"),
    ],
)
def test_known_layouts_are_asked_for_and_read_by_name(tmp_path, stored, layout):
    path = npy(tmp_path, stored)
    refused(path, f"choose --axes {layout} if")
    expected = CUBE[:4, :1] if stored.size == 20 else CUBE[:, : stored.size // 30]
    same(read_channel(path, axes=layout.upper()), expected)
    same(read_channel(path, axes=layout, select={"subcarriers": 2, "rx_ant": 0}), expected[2])


def test_further_receive_antennas_are_a_batch(tmp_path):
    path = npy(tmp_path, np.concatenate([SIONNA, 2 * SIONNA], axis=2))
    for axes in ("sionna", "batch,rx,rx_ant,tx,tx_ant,symbols,subcarriers"):
        same(read_channel(path, axes=axes), [*CUBE, *2 * CUBE])
        same(read_channel(path, axes=axes, select={"rx_ant": 1}), 2 * CUBE)


def test_axes_of_length_one_are_evidence(tmp_path):
    same(read_channel(npy(tmp_path, SIONNA[..., :1])), CUBE[0])
    same(read_channel(npy(tmp_path, DEEPMIMO[..., :1])), CUBE[0])
    same(read_channel(npy(tmp_path, DEEPMIMO), antennas=5), CUBE)
    same(read_channel(npy(tmp_path, CUBE[None, :2])), CUBE[:2])
    refused(npy(tmp_path, H.T[:, None, :, None]), r"deepmimo.*K = 5, M = 3.*--select")
    for antennas in (None, 5):
        choices = r"batch,users,antennas \(K = 1.*users,1,antennas"
        refused(npy(tmp_path, H[:, None]), choices, antennas=antennas)
    uplink = npy(tmp_path, SIONNA.transpose(0, 3, 4, 1, 2, 5, 6))
    refused(uplink, "more than one way")
    refused(uplink, "uplink", axes="sionna")
    refused(npy(tmp_path, H), "Sionna's axes are", axes="sionna")


@pytest.mark.parametrize(
    ("stored", "expected", "advice"),
    [
        (H[None, None], H, "deepmimo"),
        (CUBE[..., None], CUBE, "deepmimo"),
        (CUBE[None, None], CUBE, "deepmimo"),
        (H.real[:2].T, H.real[:2], "antennas,complex"),
        (H.real[:2], H.real[:2], "complex,antennas"),
    ],
)
def test_an_unlikely_reading_is_only_noted_and_its_advice_works(
    tmp_path, caplog, stored, expected, advice
):
    caplog.set_level(logging.INFO, "dfrc")
    same(read_channel(path := npy(tmp_path, stored)), expected)
    assert f"give --axes {advice}" in caplog.text
    caplog.clear()
    assert read_channel(path, axes=advice).shape != expected.shape
    assert "give --axes" not in caplog.text


@pytest.mark.parametrize("count", [33, 273])
def test_a_long_batch_of_one_user_is_in_the_librarys_order(tmp_path, count):
    batch = np.resize(CUBE, (count, 1, 5))
    same(read_channel(npy(tmp_path, batch)), batch)


def test_the_likeliest_reading_is_offered_first(tmp_path):
    savemat(path := tmp_path / "h.mat", {"channel": np.ones((1, 8, 4, 2), complex)})
    refused(path, "choose --axes 1,antennas,users,batch")
    drops = npy(tmp_path, np.ones((2, 20, 4, 16), complex))
    refused(drops, "choose --axes batch1,batch2,users,antennas")


def test_a_cell_for_each_user_is_no_batch(tmp_path):
    users = np.empty(3, object)
    users[:] = [{"channel": each} for each in DEEPMIMO]
    savemat(path := tmp_path / "h.mat", {"user": users})
    refused(path, "nothing tells", variable="user.channel")
    same(read_channel(path, "user.channel", "users,antennas"), CUBE)


if cells := outside_data("two-cell.mat"):

    def test_public_matlab_data():
        same(read_channel(cells, axes="antennas,users"), loadmat(cells)["channel"][0].T)
        refused(cells, "--axes 1,antennas,users,batch")


if measured := outside_data("kuleuven-ula.npy"):

    def test_public_measured_data():
        same(read_channel(measured, axes="users,antennas"), np.load(measured).transpose(2, 0, 1))
        refused(measured, "--axes users,antennas,batch")
