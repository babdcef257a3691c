"""Run the HDF5 reader in a process of its own, with bounded memory and time.

The HDF5 library unpacks a chunk to whatever size it reaches, and a damaged file can abort it or
send it round a loop. The child answers in lines of JSON; an array's bytes follow its line.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dfrc.core.errors import InputError, TooLargeError
from dfrc.files.channels.variable import Array, Index, Variable

MAX_MEMORY_BYTES = 1 << 30
#: Processor time to list a file's arrays, and in all.
MAX_LIST_S, MAX_TOTAL_S = 20, 120

_Child = subprocess.Popen[bytes]


@contextmanager
def variables(path: str) -> Iterator[list[Variable]]:
    """The file's arrays, which can be read until the block ends."""
    # -P keeps the current folder, with whatever came with the data, off the child's path.
    command = [sys.executable, "-P", "-m", __name__, path]
    search = os.pathsep.join(filter(os.path.isabs, sys.path))
    environment = os.environ | {"PYTHONPATH": search, "OPENBLAS_NUM_THREADS": "1"}
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment
    ) as child:
        try:
            yield [_proxy(child, n, *row) for n, row in enumerate(_answer(child)["variables"])]
        finally:
            child.kill()


def _proxy(child: _Child, number: int, name: str, fields: dict[str, Any]) -> Variable:
    if "refusal" in fields:
        return Variable.refused(name, InputError(fields["refusal"]))
    fields |= {key: tuple(fields[key]) for key in ("shape", "labels")}
    return Variable(name, read=partial(_read, child, number), **fields)


def _answer(child: _Child) -> Any:
    assert child.stdout is not None
    line = child.stdout.readline()
    if not line.endswith(b"\n"):
        raise InputError("it is damaged: the HDF5 library crashed on it, or ran out of time")
    answer = json.loads(line)
    if "error" in answer:
        raise (TooLargeError if answer["too_large"] else InputError)(answer["error"])
    return answer


def _read(child: _Child, number: int, index: Index) -> Array:
    assert child.stdin is not None and child.stdout is not None
    parts = [{"range": (p.start, p.stop, p.step)} if isinstance(p, range) else p for p in index]
    child.stdin.write(json.dumps([number, parts]).encode() + b"\n")
    child.stdin.flush()
    answer = _answer(child)
    data = child.stdout.read(answer["bytes"])
    return np.frombuffer(data, answer["dtype"]).reshape([len(positions) for positions in index])


def _limit(name: str, most: int) -> None:
    """Set a soft limit, where the system has it and allows it."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        which = getattr(resource, name)
        resource.setrlimit(which, (most, resource.getrlimit(which)[1]))


def _send(answer: object, data: bytes = b"") -> None:
    sys.stdout.buffer.writelines((json.dumps(answer).encode(), b"\n", data))
    sys.stdout.buffer.flush()


def _serve(path: str) -> None:
    from dfrc.files.channels import hdf5

    def describe(variable: Variable) -> dict[str, Any]:
        if variable.refusal:
            return {"refusal": str(variable.refusal)}
        keys = ("shape", "is_complex", "labels", "column_major")
        return {key: getattr(variable, key) for key in keys}

    with Path(path).open("rb") as file:
        found = hdf5.variables(file)
        _send({"variables": [(variable.name, describe(variable)) for variable in found]})
        _limit("RLIMIT_CPU", MAX_TOTAL_S)
        for line in sys.stdin:
            number, parts = json.loads(line)
            index = tuple(range(*p["range"]) if isinstance(p, dict) else p for p in parts)
            array = found[number].read(index)
            _send({"dtype": array.dtype.str, "bytes": array.nbytes}, array.tobytes())


def _main(path: str) -> None:
    _limit("RLIMIT_CORE", 0)
    _limit("RLIMIT_DATA", MAX_MEMORY_BYTES)
    _limit("RLIMIT_CPU", MAX_LIST_S)
    try:
        _serve(path)
    except InputError as error:
        _send({"error": str(error), "too_large": isinstance(error, TooLargeError)})
    except MemoryError:
        _send({"error": "there is not enough memory to read it", "too_large": True})
    except Exception as error:  # h5py reports damage under half a dozen of Python's types.
        cause = ascii(str(error)[:200])
        _send({"error": f"it is damaged, or HDF5 cannot unpack it: {cause}", "too_large": False})


if __name__ == "__main__":
    _main(sys.argv[1])
