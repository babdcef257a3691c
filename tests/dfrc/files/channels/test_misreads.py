"""Halves of complex numbers, indices, raw samples, and the neighbours of a named array."""

import json

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from channel_samples import SAMPLES, H, npy, refused, same
from dfrc import InputError
from dfrc.files.channels import read_channel, variable

pytestmark = pytest.mark.usefixtures("in_process")

DB, DEGREES = 20 * np.log10(abs(H)), np.angle(H, deg=True)


def saved(folder, arrays):
    """The same named arrays in each kind of file."""
    np.savez(folder / "h.npz", **arrays)
    savemat(folder / "h.mat", arrays)
    (folder / "h.json").write_text(json.dumps({k: v.tolist() for k, v in arrays.items()}))
    with h5py.File(folder / "h.h5", "w") as file:
        file.update(arrays)
    return [folder / f"h.{ending}" for ending in ("npz", "mat", "json", "h5")]


def table(folder, heading, rows):
    lines = [",".join(map(str, row)) for row in rows]
    (folder / "h.csv").write_text("\n".join([heading, *lines]).strip() + "\n")
    return folder / "h.csv"


@pytest.mark.parametrize(
    "arrays",
    [
        {"mag_db": DB, "phase_deg": DEGREES},
        {"absH": abs(H), "phaseH_rad": np.angle(H)},
        {"H_dB": DB, "H_deg": DEGREES},
        {"gainDb": DB, "thetaRad": np.angle(H)},
    ],
    ids=" ".join,
)
def test_magnitudes_and_phases_with_units_are_converted(tmp_path, arrays):
    for path in saved(tmp_path, arrays):
        same(read_channel(path), H)
        refused(path, "only magnitudes", variable=next(iter(arrays)))
    records = np.rec.fromarrays(list(arrays.values()), names=list(arrays))
    same(read_channel(npy(tmp_path, records)), H)
    listed = [(k, m, *pair.tolist()) for (k, m), pair in np.ndenumerate(records)]
    same(read_channel(table(tmp_path, "user,antenna," + ",".join(arrays), listed)), H)
    heading = ",".join(f"{name} {m}" for name in arrays for m in range(5))
    same(read_channel(table(tmp_path, heading, np.hstack(list(arrays.values())))), H)


@pytest.mark.parametrize(
    "names", [("mag", "phase_deg"), ("mag_db", "phase"), ("RSSI", "phi"), ("p_dBm", "p_deg")]
)
def test_without_units_they_are_refused_as_such(tmp_path, names):
    for path in saved(tmp_path, dict(zip(names, (DB, DEGREES), strict=True))):
        for name in (None, *names):
            refused(path, "are magnitudes and phases, not re and im", variable=name)
    rows = [(k, m, DB[k, m], DEGREES[k, m]) for k, m in np.ndindex(H.shape)]
    for columns in (None, "pairs", "real"):
        path = table(tmp_path, "user,antenna," + ",".join(names), rows)
        refused(path, "are magnitudes and phases, not re and im", columns=columns)


@pytest.mark.parametrize("first", ["in_phase", "InPhase"])
def test_in_phase_is_a_real_part_and_no_phase(tmp_path, first):
    for path in saved(tmp_path, {first: H.real, "quadrature": H.imag}):
        same(read_channel(path), H)
        refused(path, "only imaginary parts", variable="quadrature")
    rows = [(k, m, z.real, z.imag) for (k, m), z in np.ndenumerate(H)]
    same(read_channel(table(tmp_path, f"user,antenna,{first},quadrature", rows)), H)


@pytest.mark.parametrize(
    "names",
    ["nUsers numAntennas nsc", "nuser nant k", "n_rx n_tx n_sc", "numRx numTx F", "Nrx Ntx bin"],
)
def test_the_names_of_dimensions_count_however_they_are_spelled(tmp_path, names):
    """Without them, 3 x 5 x 8 would pass for a batch of 3."""
    band = H[..., None] * np.arange(1, 9)
    with h5py.File(path := tmp_path / "h.h5", "w") as file:
        file["H"] = band
        file["H"].attrs["DIMENSION_LABELS"] = names.split()
    same(read_channel(path), band.transpose(2, 0, 1))


def test_titles_above_tables_count(tmp_path):
    rows = [*DB, ["Phase (deg)"], *DEGREES]
    same(read_channel(table(tmp_path, "Magnitude (dB)", rows)), H)
    refused(table(tmp_path, "Magnitude (dB)", DB), "only magnitudes")
    same(read_channel(table(tmp_path, "Phase 2 of the trial", H.real)), H.real)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"H_imag": H.imag}, "only imaginary parts"),
        ({"real": H.real, "imaj": H.imag[0]}, "only real parts"),
        ({"H_abs": abs(H)}, "only magnitudes"),
        ({"H_re": H.real, "H_im": H.imag[:2]}, "but are 3 x 5 and 2 x 5"),
    ],
)
def test_half_of_a_pair_is_no_channel(tmp_path, arrays, cause):
    for path in saved(tmp_path, arrays):
        with pytest.raises(InputError, match=cause) as caught:
            read_channel(path)
        assert "--variable" not in str(caught.value)


def test_a_vector_of_angles_does_not_hide_the_channel(tmp_path):
    for path in saved(tmp_path, {"H": H.real, "angle_deg": DEGREES[0], "snr_db": np.array(3.0)}):
        same(read_channel(path), H.real)


@pytest.mark.parametrize("name", [None, "real", "imag"])
def test_a_bad_entry_is_named_by_its_place(tmp_path, name):
    for real, imag, place in [
        ([[1, "n/a", 3], [4, 5, 6]], [[1, 2, 3], [4, 5, 6]], r"real\[0\]\[1\] is 'n/a'"),
        ([1, 2, 3], [1, 2, "x"], r"imag\[2\] is 'x'"),
    ]:
        (tmp_path / "h.json").write_text(json.dumps({"real": real, "imag": imag}))
        refused(tmp_path / "h.json", place, variable=name)


def test_columns_of_indices_are_not_users(tmp_path):
    listed = [(k, m, z) for (k, m), z in np.ndenumerate(H)]
    split = [(k + 1, m + 1, z.real, z.imag) for k, m, z in listed]
    counts = [(k, m, round(99 * re), round(99 * im)) for k, m, re, im in split]
    swept = [(2.4e9 + 1e6 * k, *row) for k, row in enumerate(H)]
    for heading, rows in [
        ("", listed),
        ("", listed[:5]),
        ("", listed[:-1]),
        ("", [row[::-1] for row in listed]),
        ("", split),
        ("", counts),
        ("", swept),
        ("0,1,2", listed),
        ("rx,tx,re,im", split),
        ("i,j,re,im", split),
    ]:
        for columns in (None, "pairs"):
            path = table(tmp_path, heading, rows)
            refused(path, "indices.*head the columns user and antenna", columns=columns)
        refused(npy(tmp_path, np.array(rows)), "indices")
    typed = np.array([[1, 1j, 0, 0.5], [0, 1, 1j, 0.2], [-1, 1j, 1, 0.1j]])
    for plain in (np.eye(4, 5), np.exp(1j * np.outer(range(3), range(5))), H.real.round(1), typed):
        same(read_channel(npy(tmp_path, plain)), plain)


@pytest.mark.parametrize("count", [8, 40, 3_000_000])
def test_raw_samples_are_recognised(tmp_path, count):
    samples = np.resize(H / 100, count).astype(np.complex64)
    samples[: count // 4] = 0
    samples.tofile(tmp_path / "h.dat")
    refused(tmp_path / "h.dat", "raw complex64 samples.*numpy.fromfile")


def test_a_named_array_is_read_whatever_its_neighbours(tmp_path, monkeypatch):
    monkeypatch.setattr(variable, "MAX_VARIABLES", 6)
    many = {f"x{n}": np.ones((2, 2)) for n in range(30)}
    for path in saved(tmp_path, many | {"H_re": H.real, "H_im": H.imag}):
        same(read_channel(path, "H"), H)
        refused(path, "more than the limit.*--variable")
    savemat(path := tmp_path / "h.mat", {"run": {"results": np.ones(30, object), "H": H}})
    same(read_channel(path, "run.H"), H)
    for name in ("v73-nested.mat", "octave-nested.h5", "octave-nested.mat"):
        same(read_channel(SAMPLES / name, "tones{2}"), 2 * H)
        refused(SAMPLES / name, "more than the limit")
    same(read_channel(SAMPLES / "v73-nested.mat", "users(2).h"), H[1:2])


def test_an_axis_of_two_real_numbers_may_be_re_and_im(tmp_path):
    both = np.stack([H.real, H.imag], -1)
    np.savetxt(text := tmp_path / "h.csv", both[0], delimiter=",")
    refused(text, "--columns pairs")
    same(read_channel(text, columns="real"), both[0].T)
    refused(npy(tmp_path, np.tile(both, (2, 1, 1))), "users,antennas,complex", antennas=5)
    with h5py.File(path := tmp_path / "h.h5", "w") as file:
        for name in ("part", "complex"):
            file[name] = both
            file[name].attrs["DIMENSION_LABELS"] = ["user", "antenna", name]
    refused(path, "--axes users,antennas,complex", variable="part")
    same(read_channel(path, "complex", "users,antennas"), H)


def test_an_analysers_table_is_not_a_row_of_antennas(tmp_path):
    rows = [(2.4e9 + k, DB[k, 0], DEGREES[k, 0], DB[k, 1], DEGREES[k, 1]) for k in range(3)]
    heading = "Freq(Hz),S{0}(DB),S{0}(DEG),S{1}(DB),S{1}(DEG)"
    same(read_channel(table(tmp_path, heading.format(31, 32), rows)), H[:, None, :2])
    for ports in ((11, 12), (21, 31)):
        refused(table(tmp_path, heading.format(*ports), rows), "S-parameters.*Touchstone")
