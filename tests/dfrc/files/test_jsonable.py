import json
from pathlib import Path

import numpy as np
import pytest

from dfrc.files import jsonable


def test_numpy_values_become_strict_json():
    value = {
        "matrix": np.array([[1 + 2j, complex(np.nan, 3)]]),
        "numbers": (np.float32(0.5), np.int64(3), np.True_, -np.inf, np.float64("nan"), 2j),
        "arrays": [np.array([1.0, np.inf]), np.array(["a"]), np.empty((2, 0))],
        4: Path("größe"),
    }
    text = jsonable.dumps(value)
    assert text.isascii()
    assert json.loads(text, parse_constant=pytest.fail) == {
        "matrix": {"real": [[1, None]], "imag": [[2, 3]]},
        "numbers": [0.5, 3, True, None, None, {"real": 0, "imag": 2}],
        "arrays": [[1, None], ["a"], [[], []]],
        "4": "größe",
    }


def test_other_types_are_not_turned_into_text():
    with pytest.raises(TypeError, match="set"):
        jsonable.jsonable({1})
