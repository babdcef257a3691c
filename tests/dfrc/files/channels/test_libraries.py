"""netCDF, MATLAB -v4, Touchstone and workbooks."""

import logging
import sys

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from channel_samples import SAMPLES, H, npy, refused, same, touchstone, workbook
from dfrc import UnsupportedError, cli
from dfrc.files.channels import read_channel

S = np.random.default_rng(0).normal(size=(2, 6, 6, 2)) @ [0.1, 0.1j]
PORTS = {"antenna_ports": [1, 2, 6], "user_ports": [4, 3]}
CELLS = [[f"{z.real!r}{z.imag:+}i" for z in row] for row in H.tolist()]


def test_each_format_through_its_child_process(tmp_path, capsys):
    same(read_channel(SAMPLES / "netcdf3.nc", "timed"), [H, 2 * H])
    savemat(tmp_path / "h.mat", {"note": "x", "H": H, "noise": 0.1}, format="4")
    same(read_channel(tmp_path / "h.mat"), H)
    path = workbook(tmp_path / "h.xlsx", H=H.view(float), G=[[1.5, "x", 2], [1, 2, 3]])
    same(read_channel(path, "H", columns="pairs"), H)
    words = [
        "--antenna-ports",
        "1,2,6",
        "--user-ports",
        "4,3",
        "--sinr-db",
        "0",
        "--noise-power",
        "-60dB",
    ]
    assert cli.main(["design", str(touchstone(tmp_path, S)), *words]) == 0
    assert "2 users, 3 antennas, a batch of 2" in capsys.readouterr().out
    for package in ("dfrc", "dfrc_codegen", "dfrc_hil"):
        logging.getLogger(package).setLevel(logging.NOTSET)


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize("name", ["netcdf3.nc", "netcdf4.nc"])
def test_what_netcdf_says_about_itself_counts(name):
    path = SAMPLES / name
    for packed in ("packed", "unsigned"):
        np.testing.assert_allclose(read_channel(path, packed), H, atol=1e-4)
    same(read_channel(path, "timed", select={"time": 1}), 2 * H)
    same(read_channel(path, "S"), H)
    for gappy in ("filled", "missing", "invalid", "unwritten"):
        refused(path, "missing.*at users 0, antennas 4", variable=gappy)
        found = read_channel(path, gappy, select={"antennas": "0:4"})
        np.testing.assert_allclose(found, H[:, :4], atol=1e-6)


@pytest.mark.usefixtures("in_process")
def test_labels_and_attributes_in_plain_hdf5(tmp_path):
    with h5py.File(path := tmp_path / "h.h5", "w") as file:
        for name, stored, labels in [
            ("band", H.T, ("antenna", "frequency")),
            ("ends", H.T, ("rx", "tx")),
            ("both", np.stack([H, 2 * H], 1), ("ue", "rx_ant", "tx_ant")),
        ]:
            file[name] = stored
            for axis, label in zip(file[name].dims, labels, strict=True):
                axis.label = label
        records = np.dtype([("r", "f8"), ("i", "f8")])
        file["scaled"] = (4 * H).view(records)
        file["scaled"].attrs["scale_factor"] = 0.25
        file["gap"] = np.where(H[1, 2] == H, -9 - 9j, H).view([("re", "f8"), ("im", "f8")])
        file["gap"].attrs["_FillValue"] = np.array((-9, -9), file["gap"].dtype)
    same(read_channel(path, "band"), H[:, None])
    same(read_channel(path, "both"), [H, 2 * H])
    same(read_channel(path, "scaled"), H)
    refused(path, r"--axes users,antennas \(K = 5", variable="ends")
    refused(path, "users 1, antennas 2", variable="gap")


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize("form", ["RI", "MA", "DB"])
def test_touchstone_goes_from_the_antennas_to_the_users(tmp_path, form):
    path = touchstone(tmp_path, S, form)
    same(read_channel(path, **PORTS), S[:, [3, 2]][:, :, [0, 1, 5]])
    select = {"users": 3, "antennas": "0:2", "frequency": 1}
    same(read_channel(path, select=select), S[1, 3:4, :2])
    path = touchstone(tmp_path, S[:1, :2, :2], form)
    same(read_channel(path, antenna_ports=[1], user_ports=[2]), [[S[0, 1, 0]]])


@pytest.mark.usefixtures("in_process")
def test_touchstone_2_and_its_triangles(tmp_path):
    head = "[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] {}\n"
    for order, form, data, expected in [
        ("12_21", "Full", "1 0 2 0 3 4 5 0", 3 + 4j),
        ("21_12", "Full", "1 0 2 0 3 4 5 0", 2),
        ("21_12", "Lower", "1 0 3 4 5 0", 3 + 4j),
    ]:
        text = head.format(order) + f"[Matrix Format] {form}\n[Network Data]\n1e9 {data}\n[End]\n"
        (tmp_path / "h.ts").write_text(text)
        same(read_channel(tmp_path / "h.ts", antenna_ports=[1], user_ports=[2]), [[expected]])


@pytest.mark.usefixtures("in_process")
def test_touchstone_is_never_guessed(tmp_path):
    path = touchstone(tmp_path, S)
    for options, cause in [
        ({}, "Touchstone file of 6 ports; say which.*--antenna-ports"),
        ({"antenna_ports": [1]}, "say which"),
        ({"columns": "pairs"}, "Touchstone"),
        (PORTS | {"axes": "f,antennas,users"}, "leave out --axes"),
        (PORTS | {"user_ports": [0]}, "ports are 1 to 6"),
        (PORTS | {"user_ports": [2]}, "named twice"),
    ]:
        refused(path, cause, **options)
    path.write_text(path.read_text().replace(" S ", " Y "))
    refused(path, "S-parameters", **PORTS)
    refused(path.rename(tmp_path / "h.txt"), "Touchstone.*as in .s4p")
    refused(touchstone(tmp_path, S[:, :2, :2], hertz=[2, 1]), "rising frequencies")
    (tmp_path / "h.s2p").write_text("# GHz S RI R 50\n1 0.5 0.5\n")
    refused(tmp_path / "h.s2p", "not whole matrices")
    refused(npy(tmp_path, H), "only a Touchstone file has ports", **PORTS)


@pytest.mark.usefixtures("in_process")
def test_workbooks(tmp_path):
    path = tmp_path / "h.xlsx"
    framed = [["Bench 2"], [], [None, "user", *(f"ant{m}" for m in range(5))]]
    framed += [[None, k, *row] for k, row in enumerate(CELLS)]
    for sheets in [
        {"Sheet1": CELLS},
        {"notes": [["Measured on Monday"]], "data": framed},
        {"real": H.real, "imag": H.imag},
        {"Magnitude (dB)": 20 * np.log10(abs(H)), "Phase (deg)": np.angle(H, deg=True)},
    ]:
        same(read_channel(workbook(path, **sheets)), H)
    refused(workbook(path, a=CELLS, b=CELLS[::-1]), "several arrays: 'a'.*'b'")
    same(read_channel(path, "b"), H[::-1])
    refused(workbook(path, a=[*CELLS, ["=A1"] * 5]), "line 4, column 1: the formula '=A1' has no")
    refused(workbook(path, a=[*CELLS, ["#N/A"] * 5]), "line 4, column 1: '#N/A'")
    refused(workbook(path, a=[[1.5, True, 3], [4, 5, 6]]), "line 1, column 2: 'True'")


@pytest.mark.parametrize("library", ["skrf", "openpyxl"])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, library):
    path = touchstone(tmp_path, S) if library == "skrf" else workbook(tmp_path / "h.xlsx", a=CELLS)
    monkeypatch.setitem(sys.modules, library, None)
    refused(path, r"(Touchstone|Excel) format.*\[formats\]", UnsupportedError)


@pytest.mark.usefixtures("in_process")
def test_a_named_sheet_is_read_beside_one_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("dfrc.files.channels.libraries.workbook.MAX_PART_BYTES", 20_000)
    path = workbook(tmp_path / "h.xlsx", log=np.ones((300, 9)), H=CELLS)
    same(read_channel(path, "H"), H)
    refused(path, "limit for a workbook.*--variable")
    refused(path, "'log'.*limit for a workbook", variable="log")
