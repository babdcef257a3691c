"""Run a library's parser in a process of its own, with bounded memory and time.

These libraries allocate what a header claims, and a damaged file can abort one or send it round a
loop. The child answers in lines of JSON; an array's bytes follow its line.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from dfrc.core.errors import (
    BrokenImportError,
    DfrcError,
    InputError,
    TooLargeError,
    UnsupportedError,
    require,
)
from dfrc.files.channels.variable import Array, Index, Reading, Variable

MAX_MEMORY_BYTES = 1 << 30
#: Processor time to list a file's arrays, and in all.
MAX_LIST_S, MAX_TOTAL_S = 20, 120

_Child = subprocess.Popen[bytes]
_ERRORS = {kind.__name__: kind for kind in (InputError, TooLargeError, BrokenImportError)}


@dataclass(frozen=True)
class Format:
    title: str
    library: str
    #: The extra that brings the library, if dfrc does not always need it.
    extra: str = ""


#: By the module of this package that reads each.
FORMATS = {
    "hdf5": Format("HDF5", "h5py"),
    "netcdf": Format("netCDF-3", "scipy.io"),
    "mat4": Format("MATLAB -v4", "scipy.io"),
    "touchstone": Format("Touchstone", "skrf", "formats"),
    "workbook": Format("Excel", "openpyxl", "formats"),
}


@contextmanager
def variables(kind: str, path: str, reading: Reading) -> Iterator[list[Variable]]:
    """The file's arrays, which can be read until the block ends."""
    form = FORMATS[kind]
    if form.extra and find_spec(form.library) is None:
        try:
            require(form.library, form.extra)
        except UnsupportedError as error:
            raise UnsupportedError(f"it is in {form.title} format, and {error}") from error
    # -P keeps the current folder, with whatever came with the data, off the child's path.
    command = [sys.executable, "-P", "-m", __name__, kind, path, json.dumps(vars(reading))]
    search = os.pathsep.join(filter(os.path.isabs, sys.path))
    environment = os.environ | {"PYTHONPATH": search, "OPENBLAS_NUM_THREADS": "1"}
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment
    ) as child:
        try:
            _answer(
                child, f"the {form.title} library crashed as it loaded; reinstall {form.library}"
            )
            crash = f"it is damaged: the {form.title} library crashed on it, or ran out of time"
            listed = enumerate(_answer(child, crash)["variables"])
            yield [_proxy(row, partial(_read, child, crash, number)) for number, row in listed]
        finally:
            child.kill()


def _proxy(row: dict[str, Any], read: Callable[[Index], Array]) -> Variable:
    row |= {key: tuple(value) for key, value in row.items() if isinstance(value, list)}
    row["refusal"] = row["refusal"] and _error(row["refusal"])
    return Variable(**row, read=read)


def _error(fields: dict[str, str]) -> DfrcError:
    return _ERRORS.get(fields["kind"], InputError)(fields["error"])


def _answer(child: _Child, crash: str) -> Any:
    assert child.stdout is not None
    line = child.stdout.readline()
    if not line.endswith(b"\n"):
        raise InputError(crash)
    answer = json.loads(line)
    if "error" in answer:
        raise _error(answer)
    return answer


def _read(child: _Child, crash: str, number: int, index: Index) -> Array:
    assert child.stdin is not None and child.stdout is not None
    parts = [{"range": (p.start, p.stop, p.step)} if isinstance(p, range) else p for p in index]
    child.stdin.write(json.dumps([number, parts]).encode() + b"\n")
    child.stdin.flush()
    answer = _answer(child, crash)
    data = child.stdout.read(answer["bytes"])
    return np.frombuffer(data, answer["dtype"]).reshape([len(positions) for positions in index])


def _limit(name: str, most: int) -> None:
    """Set a soft limit, where the system has it and allows it."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        which = getattr(resource, name)
        resource.setrlimit(which, (most, resource.getrlimit(which)[1]))


def _send(answer: object, data: bytes = b"") -> None:
    def describe(error: Exception) -> dict[str, str]:
        return {"kind": type(error).__name__, "error": str(error)}

    with os.fdopen(1, "wb", closefd=False) as out:
        out.writelines((json.dumps(answer, default=describe).encode(), b"\n", data))


def _serve(kind: str, path: str, reading: Reading) -> None:
    require(FORMATS[kind].library)
    module = require(f"{__package__}.{kind}")
    _send({})
    with Path(path).open("rb") as file:
        found: list[Variable] = list(module.variables(file, reading))
        rows = [{k: v for k, v in vars(variable).items() if k != "read"} for variable in found]
        _send({"variables": rows})
        _limit("RLIMIT_CPU", MAX_TOTAL_S)
        for line in sys.stdin:
            number, parts = json.loads(line)
            index = tuple(range(*p["range"]) if isinstance(p, dict) else p for p in parts)
            array = found[number].read(index)
            _send({"dtype": array.dtype.str, "bytes": array.nbytes}, array.tobytes())


def _main(kind: str, path: str, reading: str) -> None:
    sys.stdout = sys.stderr  # What a library prints is no answer.
    _limit("RLIMIT_CORE", 0)
    _limit("RLIMIT_DATA", MAX_MEMORY_BYTES)
    _limit("RLIMIT_CPU", MAX_LIST_S)
    try:
        _serve(kind, path, Reading(**json.loads(reading)))
    except DfrcError as error:
        _send(error)
    except MemoryError:
        _send(TooLargeError(f"to read it takes more than the limit of {MAX_MEMORY_BYTES} bytes"))
    except Exception as error:  # The libraries report damage under a dozen of Python's types.
        title, cause = FORMATS[kind].title, ascii(str(error)[:200])
        _send(InputError(f"it is damaged, or the {title} library cannot unpack it: {cause}"))


if __name__ == "__main__":
    _main(*sys.argv[1:])
