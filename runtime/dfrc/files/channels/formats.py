"""Open a file by what it holds, whatever its name, and report any fault as an `InputError`."""

import os
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from dfrc.core.errors import InputError, TooLargeError
from dfrc.files.channels import hdf5_process, json_files, mat5, numpy_files, text_files
from dfrc.files.channels.variable import Variable

_READERS: dict[str, Callable[[IO[bytes]], Iterable[Variable]]] = {
    "npy": numpy_files.npy_variables,
    "npz": numpy_files.npz_variables,
    "mat": mat5.variables,
    "json": json_files.variables,
}
_HEAD_BYTES = 4096 + 8
# The last form is JSON under a comment or a fence, so that its error speaks of JSON.
_JSON_START = re.compile(rb'\s*(\{|\[\s*[\[{]|((//|/\*|#|```).*+\s*+)++\{\s*")')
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
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except MemoryError as error:
        raise TooLargeError(f"{path}: there is not enough memory to read it") from error
    except _DAMAGE as error:
        raise InputError(f"{path}: it is damaged or incomplete ({ascii(error)[:200]})") from error


def kind_of(file: IO[bytes]) -> str:
    """One of npy, npz, mat, hdf5, json and text."""
    head = file.read(_HEAD_BYTES)
    file.seek(0)
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        return "npz"
    if mat5.is_mat5(head):
        return "mat"
    # A block of the user's own, such as MATLAB's header, may come before HDF5's signature.
    if any(head.startswith(b"\x89HDF\r\n\x1a\n", start) for start in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    # Without byte-order marks and the zeros of UTF-16.
    text = head.translate(None, b"\0\xef\xbb\xbf\xfe\xff")
    return "json" if _JSON_START.match(text) else "text"


@contextmanager
def variables(path: str | os.PathLike[str], columns: str | None) -> Iterator[Iterable[Variable]]:
    """A file's arrays of numbers, which can be read until the block ends."""
    with opened(path) as file:
        kind = kind_of(file)
        if columns is not None and kind != "text":
            raise InputError("--columns is for text tables; name an axis complex in --axes instead")
        if kind == "hdf5":
            with hdf5_process.variables(os.fspath(path)) as found:
                yield found
        elif kind == "text":
            yield text_files.variables(file, columns)
        else:
            yield _READERS[kind](file)
