import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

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


if outside_data("two-cell.mat"):

    def test_public_data():
        from scipy.io import loadmat

        cells, measured = outside_data("two-cell.mat"), outside_data("kuleuven-ula.npy")
        same(read_channel(cells, axes="antennas,users"), loadmat(cells)["channel"][0].T)
        same(read_channel(measured, axes="users,antennas"), np.load(measured).transpose(2, 0, 1))
        refused(cells, "--axes 1,antennas,users,batch")
        refused(measured, "--axes users,antennas,batch")
