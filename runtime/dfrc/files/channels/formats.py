"""Open a file by what it holds, whatever its name, and report any fault as an `InputError`."""

import codecs
import os
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from dfrc.core.errors import InputError, TooLargeError, UnsupportedError
from dfrc.files.channels import json_files, mat5, numpy_files
from dfrc.files.channels.libraries import process
from dfrc.files.channels.text import columns
from dfrc.files.channels.variable import Reading, Variable

_READERS: dict[str, Callable[[IO[bytes], Reading], Iterable[Variable]]] = {
    "npy": lambda file, _: numpy_files.npy_variables(file),
    "npz": lambda file, reading: numpy_files.npz_variables(file, reading=reading),
    "mat": lambda file, reading: mat5.variables(file, reading=reading),
    "json": json_files.variables,
    "text": columns.variables,
}
_REFUSALS = {
    "spreadsheet": "it is a spreadsheet, but not a plain .xlsx one; save it as .xlsx or as CSV",
    "samples": (
        "it looks like raw complex64 samples, as GNU Radio writes them, which carry no shape. If "
        "they are a channel, convert them: numpy.save('h.npy', numpy.fromfile(FILE, "
        "numpy.complex64).reshape(users, antennas)). If they are a recording, estimate the "
        "channel from them first"
    ),
}
_HEAD_BYTES = 4096 + 8
# The last form is JSON under a comment or a fence, so that its error speaks of JSON.
_JSON_START = re.compile(rb'\s*(\{|\[\s*[\[{]|((//|/\*|#|```).*+\s*+)++\{\s*")')
# An option line such as "# GHz S DB R 50", or the keyword of version 2, under any comments.
_TOUCHSTONE = re.compile(
    rb"\s*+(!.*+\s*+)*+(\[version\]|#[ \t]*[kmg]?hz[ \t]+[syzgh][ \t]+(db|ma|ri)\b)", re.I
)
_TOUCHSTONE_NAME = re.compile(r"\.[syzgh]\d+p$", re.I)
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
    EOFError,
    NotImplementedError,
    OverflowError,
    ValueError,
)


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """The open file. Every error in the block comes out with the file's name in front."""
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise InputError("it is a folder, pipe or device, not a file")
        with Path(path).open("rb") as file:
            yield file
    except (InputError, UnsupportedError) as error:
        raise type(error)(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except MemoryError as error:
        raise TooLargeError(f"{path}: there is not enough memory to read it") from error
    except _DAMAGE as error:
        raise InputError(f"{path}: it is damaged or incomplete ({ascii(error)[:200]})") from error


def kind_of(file: IO[bytes]) -> str:
    """A key of `_READERS`, `_REFUSALS` or `process.FORMATS`."""
    head = file.read(_HEAD_BYTES)
    file.seek(0)
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        return _kind_of_archive(file)
    if head.startswith(b"\xd0\xcf\x11\xe0"):  # An .xls, or an .xlsx with a password.
        return "spreadsheet"
    if head.startswith((b"CDF\1", b"CDF\2", b"CDF\5")):
        return "netcdf"
    if mat5.is_mat5(head):
        return "mat"
    # A block of the user's own, such as MATLAB's header, may come before HDF5's signature.
    if any(head.startswith(b"\x89HDF\r\n\x1a\n", start) for start in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    if _is_mat4(head):
        return "mat4"
    if _is_samples(head):
        return "samples"
    # Without byte-order marks and the zeros of UTF-16.
    text = head.translate(None, b"\0\xef\xbb\xbf\xfe\xff")
    if _TOUCHSTONE.match(text) or _TOUCHSTONE_NAME.search(str(getattr(file, "name", ""))):
        return "touchstone"
    return "json" if _JSON_START.match(text) else "text"


def _kind_of_archive(file: IO[bytes]) -> str:
    names = set(zipfile.ZipFile(file).namelist())
    file.seek(0)
    if "xl/workbook.xml" in names:
        return "workbook"
    return "spreadsheet" if names & {"xl/workbook.bin", "content.xml"} else "npz"


def _is_mat4(head: bytes) -> bool:
    """It has no signature, but begins with an array's type, shape, complex flag and name."""
    for machine, order in enumerate("<>"):
        kind, rows, width, is_complex, length = struct.unpack_from(f"{order}5i", head.ljust(20))
        is_type = kind // 100 == 10 * machine and kind % 100 // 10 < 6 and kind % 10 < 3
        if is_type and min(rows, width) >= 0 and is_complex in (0, 1) and length > 1:
            return re.fullmatch(rb"[!-~]+\0", head[20 : 20 + length]) is not None
    return False


def _is_samples(head: bytes) -> bool:
    """Whether it is no text, and every four bytes are a float of a likely size."""
    if not head or len(head) % 8 or head.startswith((codecs.BOM_UTF16_BE, codecs.BOM_UTF16_LE)):
        return False
    sizes = np.abs(np.frombuffer(head, "<f4"))
    likely = ((sizes == 0) | ((sizes > 1e-15) & (sizes < 1e6))).all()
    # Silence counts for neither: a recording may begin with it.
    loud = head.replace(b"\0", b"")
    return bool(likely) and 16 * loud.decode("utf-8", "replace").count("\ufffd") >= len(loud)


@contextmanager
def variables(path: str | os.PathLike[str], reading: Reading) -> Iterator[Iterable[Variable]]:
    """A file's arrays of numbers, which can be read until the block ends."""
    with opened(path) as file:
        kind = kind_of(file)
        if kind in _REFUSALS:
            raise InputError(_REFUSALS[kind])
        if reading.columns is not None and kind == "touchstone":
            raise InputError("it is a Touchstone file, which states its own format; omit --columns")
        if reading.columns is not None and kind not in ("text", "workbook"):
            raise InputError("--columns is for text tables; name an axis complex in --axes instead")
        if kind in process.FORMATS:
            with process.variables(kind, os.fspath(path), reading) as found:
                yield found
        else:
            yield _READERS[kind](file, reading)
