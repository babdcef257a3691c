import contextlib
import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from channel_samples import H, refused, same
from dfrc import InputError
from dfrc.files.channels import read_channel
from dfrc.files.channels.text.cells import parse_number

SMALL = [[1.5 + 2j, -3 - 0.25j, 0.5j], [4, 5e-3 + 6j, -7 + 8j]]
ROWS = "1.5+2i,-3-0.25i,0.5i\n4,5e-3+6i,-7+8i\n"
ONE, TWO = ROWS.splitlines()
PAIRS = "1.5,2,-3,-0.25,0,0.5\n4,0,5e-3,6,-7,8\n"
HALVES = "1.5,-3,0,2,-0.25,0.5\n4,5e-3,-7,0,6,8\n"
LISTED = [f"{k},{m},{z.real},{z.imag}" for (k, m), z in np.ndenumerate(SMALL)]


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "h.csv").write_bytes(text.encode(encoding))
        return tmp_path / "h.csv"

    return write


@pytest.mark.parametrize(
    "text",
    ["1-2i", "1-2j", "(1-2j)", "1 - 2i", "1+-2i", "1-j2", "1-2*i", "1-2*1i", "1.0 - 2.0im",
     "(1,-2)", "+1E+00-2E+00J", "1,0-2,0i", "1D0-2D0i", "-2i"],
)  # fmt: skip
def test_spellings(text):
    assert parse_number(text) == (1 - 2j if text != "-2i" else -2j)


@pytest.mark.parametrize("text", ["", "i", "I1", "1+2", "1 2i", "1+2ii", "1_000", "(1.5)", "1.2.3"])
def test_not_numbers(text):
    assert parse_number(text) is None


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        ROWS.strip(),
        ROWS.replace("\n", "\r\n"),
        ROWS.replace("\n", "\r"),
        ROWS.replace(",", ", ").replace("\n", ";\n"),
        ROWS.replace(",", "\t"),
        ROWS.replace(",", "   ").replace("+", " + "),
        ROWS.replace(",", ";").replace(".", ","),
        ROWS.replace(",", " ").replace(".", ","),
        "sep=|\n" + ROWS.replace(",", "|"),
        ROWS.replace("-", "\u2212").replace(",", ",\u00a0"),
        '"1,5+2i","-3-0,25i","0,5i"\n4,"0,005+6i",\'-7+8i\n',
        "(1.5,2),(-3,-0.25),(0,0.5)\n(4,0),(5e-3,6),(-7,8)\n",
        f"Bench 2; run 5,,\nCarrier (GHz),2.4,\n,,\n{ONE}\n\n,,\n{TWO}\n,,\nEnd of export,,\n",
        "Measured on 3 May 2024\n2024-05-03\n" + ROWS.replace(",", " "),
        f"# a comment, with, commas\n% another\n{ONE} # first\n# second\n{TWO}\n",
        f",,,\n,{ONE},\n,{TWO},\n",
        f",0,1,2\n0,{ONE}\n1,{TWO}\n",
        f"0,1,2\n{ROWS}",
        f"user,1,2,3\n1,{ONE}\n2,{TWO}\n",
        f"name,a,b,c\nÅsa,{ONE}\n<b>2</b>,{TWO}\n",
        f"user 1 {ONE}\nuser 2 {TWO}\n".replace(",", " "),
        f"user 1,{ONE}\nuser 2,{TWO}\n".replace(",", "\t"),
        f"ant1,ant2,ant3,remarks\n{ONE},checked\n{TWO},\n",
        f"ant1,ant2,ant3,user\n{ONE},7\n{TWO},9\n",
        f"a,b,c\n{ONE}\na,b,c\n{TWO}\n",
        "ant10,ant2,ant1\n0.5i,-3-0.25i,1.5+2i\n-7+8i,5e-3+6i,4\n",
        "re1,im1,re2,im2,re3,im3\n" + PAIRS,
        "im3,re3,im2,re2,im1,re1\n0.5,0,-0.25,-3,2,1.5\n8,-7,6,5e-3,0,4\n",
        "h10,h2,h1\n0.5i,-3-0.25i,1.5+2i\n-7+8i,5e-3+6i,4\n",
        "# I0,Q0,I1,Q1,I2,Q2\n" + PAIRS,
        ("Re,Im,Re,Im,Re,Im\n" + PAIRS).replace(",", ";").replace(".", ","),
        "real(h1),real(h2),real(h3),imag(h1),imag(h2),imag(h3)\n" + HALVES,
        "Real part\n1.5,-3,0\n4,5e-3,-7\nImaginary part\n2,-0.25,0.5\n0,6,8\n",
        "u1_re,1.5,-3,0\nu1_im,2,-0.25,0.5\nu2_re,4,5e-3,-7\nu2_im,0,6,8\n",
        "\n".join(["user,antenna,real,imag", *LISTED[::-1]]),
    ],
)
def test_variants_give_the_same_channel(write, text):
    same(read_channel(write(text)), SMALL)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("title", ["", "Kanal für Gerät 2\n"])
def test_encodings(write, encoding, title):
    same(read_channel(write(title + ROWS, encoding)), SMALL)


@pytest.mark.parametrize("delimiter", [" ", ",", ";", "\t"])
def test_what_numpy_saves(tmp_path, delimiter):
    np.savetxt(tmp_path / "h.txt", H, delimiter=delimiter, header="the channel")
    same(read_channel(tmp_path / "h.txt"), H)


def test_real_columns_are_never_guessed(write):
    refused(write(PAIRS), "6 columns of real numbers.*--columns pairs")
    same(read_channel(write(PAIRS), columns="pairs"), SMALL)
    same(read_channel(write(HALVES), columns="halves"), SMALL)
    assert read_channel(write(PAIRS), columns="real").shape == (2, 6)
    refused(write(ROWS), "complex already", columns="pairs")
    refused(write("1.5,2,3"), "even number", columns="pairs")
    refused(write(PAIRS), "did you mean 'pairs'", columns="pair")


@pytest.mark.parametrize(
    "text",
    ["UE1,UE2\n1i,2i\n3i,4i", ",a,b\nant1,1i,2i\nant2,3i,4i", "antenna,a,b\n1,1i,2i\n2,3i,4i"],
)
def test_labels_orient_a_square_table(write, text):
    same(read_channel(write(text)), [[1j, 3j], [2j, 4j]])


def test_a_list_with_subcarriers_is_a_batch(write):
    lines = [f"{line},{tone}" for line in LISTED for tone in (-26, 26)]
    path = write("\n".join(["user,antenna,re,im,subcarrier", *lines]))
    same(read_channel(path), [SMALL, SMALL])


def test_skipped_lines_are_told(write, caplog):
    caplog.set_level(logging.INFO, "dfrc")
    read_channel(write(f"Title\n{ROWS}Footer\n"))
    assert "lines 1, 4" in caplog.text


def test_two_tables_are_two_variables(write):
    path = write(f"Monday\n{ROWS}Tuesday\n{TWO}\n{ONE}\n")
    refused(path, "several arrays: 'line2'.*'line5'")
    same(read_channel(path, "line5"), SMALL[::-1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("ant1,ant2\n", "no row of numbers"),
        (ROWS.replace("0.5i", "oops"), "line 1, column 3: 'oops' is not a number"),
        (ROWS.replace("1.5+2i", "oops"), "line 1, column 1: 'oops'"),
        (ROWS.replace("1.5+2i", "#N/A"), "line 1, column 1: '#N/A'"),
        (ROWS + "#DIV/0!,1,2\n", "line 3, column 1"),
        (ROWS + "####,1,2\n", "line 3, column 1"),
        ("n/a,n/a,n/a\n" + ROWS, "line 1, column 1"),
        ("1+2k,3+4k,5+6k\n" + ROWS, "line 1, column 1"),
        (ROWS + "x,y,z\n", "line 3"),
        ("oops,1+2i,3+4i\n", "line 1, column 1"),
        (f"NA,{ONE}\nNA,{TWO}\n", "line 1, column 1"),
        (ROWS.replace("-3-0.25i", ""), "line 1, column 2: the cell is empty"),
        (ROWS.replace("-3-0.25i", "").replace(",", "\t"), "line 1, column 2: the cell is empty"),
        (ROWS + "1i,2i\n", "line 3 has 2 cells, but line 1 has 3"),
        (ROWS.replace("0.5i", "NaN"), "line 1, column 3: 'NaN' is not finite"),
        (ROWS.replace("0.5i", "1e999i"), "not finite"),
        ("1,5;2.5;3\n", "other numbers have points"),
        ('"1,234",5,6\n', "may mark thousands"),
        (f"0,{ONE}\n1,{TWO}\n".replace("4,", "4.5,"), "first column may be the rows' numbers"),
        (f"1,2,3\n{ROWS}", "line 1 may be the columns' numbers"),
        (f"a,{ONE}\nb,{TWO}\nTotal,{TWO}\n", "line 3.*'Total'"),
        ("mag1,phase1,mag2,phase2\n1,2,3,4.5\n", "'mag1' and 'phase1' are magnitudes and phases"),
        (f"ant1,ant2,ant3,snr\n{ONE},9\n{TWO},9\n", "'snr' is unlike the others"),
        ("re1,im1,re2\n1.5,2,3\n", "'re2' lacks its other part"),
        ("1.5 +2i 3 -4i 5 +6i\n", "by turns"),
        ("   1.0e-03 *\n\n" + ROWS, "MATLAB's screen"),
        ("H = [1.5 2 3\n4 5 6\n7 8 9\n]\n", "line 1"),
        ("# name: H\n# type: matrix\n# ndims: 3\n 1 1 3\n 1\n 2\n 3\n", "-v7"),
        ("\n".join(["user,antenna,re,im", *LISTED[1:]]), "lists 5 entries, and needs 6"),
        ("\n".join(["user,antenna,re,im", *LISTED, LISTED[0]]), "lines 2 and 8"),
        ("user,antenna,re,im\n0,0,1.5,\n0,1,2.5,\n", "'im' heads a column that is empty"),
        (",".join(["0.123456+0.123456i"] * 4 + ["0.12"]), "ends the file"),
    ],
)
def test_the_cause_is_named(write, text, cause):
    refused(write(text), cause)


_entries = st.complex_numbers(max_magnitude=1e30, allow_nan=False, allow_infinity=False)


@given(
    st.lists(st.lists(_entries, min_size=4, max_size=4), min_size=1, max_size=3),
    st.sampled_from(["{!r}{:+}i", "({!r}{:+}j)", "{:.17e}{:+.17e}j", "{!r}+{!r}i"]),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), (", ", ".")]),
    st.sampled_from(["", "Channel estimates\n", "# run 7\n\n"]),
)
def test_any_channel_comes_back_exactly(write, rows, form, marks, title):
    cells = [[form.format(z.real, z.imag).replace(".", marks[1]) for z in row] for row in rows]
    found = read_channel(write(title + "".join(marks[0].join(row) + "\n" for row in cells)))
    assert found.tolist() == rows


_PIECES = [
    *"0123,,;;\t \n\n\n.+-ije()[]\"'#%|=*\r\x00\x0c\u2212\u0663\u00b2",
    *["1.5", "2+3i", "re", "im", "user", "antenna", "ant1", "subcarrier", "nan", "#N/A", "1e999"],
    *[
        "sep=;\n",
        "# name: H\n# type: matrix\n",
        "Real\n",
        "Imag\n",
        "0,1,2\n",
        "user,antenna,re,im\n",
    ],
]
_CELLS = ["", "0", "1", "2", "1.5", "2+3i", "re", "im", "user", "antenna", "ant1", "ant2", "x", "#"]


def _read_or_refuse(path):
    with contextlib.suppress(InputError):
        try:
            found = read_channel(path)
        except InputError as error:
            # That wording is for binary files; here it would hide a fault of the reader.
            assert "damaged" not in str(error)
            raise
        assert found.ndim in (2, 3) and found.size and np.isfinite(found).all()


@settings(max_examples=1000)
@given(st.lists(st.sampled_from(_PIECES), max_size=60))
def test_fuzzed_text(write, pieces):
    _read_or_refuse(write("".join(pieces)))


def test_fuzzed_tables(write):
    random = np.random.default_rng(0)
    for _ in range(1500):
        width, delimiter = random.integers(1, 6), random.choice(list(",; \t"))
        rows = [
            random.choice(_CELLS[1:6] if random.random() < 0.6 else _CELLS, size=width + extra)
            for extra in random.choice([0] * 8 + [1], size=random.integers(1, 5))
        ]
        _read_or_refuse(write("\n".join(map(delimiter.join, rows))))
