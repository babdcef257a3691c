"""NumPy values as strict JSON."""

import json
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np


def jsonable(value: object) -> Any:
    """A copy made of JSON's types.

    A complex number or array becomes {"real": ..., "imag": ...}. JSON has no NaN or infinity, so
    those become null.
    """
    if isinstance(value, (np.ndarray, np.generic, complex)):
        array = np.asarray(value)
        if array.dtype.kind == "c":
            return {"real": jsonable(array.real), "imag": jsonable(array.imag)}
        if array.dtype.kind == "f":
            return np.where(np.isfinite(array), array.astype(np.float64), np.array(None)).tolist()
        return jsonable(array.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [jsonable(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"JSON cannot hold a {type(value).__name__}")


def dumps(value: object, indent: int | None = None) -> str:
    """One strict JSON document, in ASCII."""
    return json.dumps(jsonable(value), indent=indent, allow_nan=False)
