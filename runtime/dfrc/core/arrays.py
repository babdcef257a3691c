"""Names for the two kinds of array that the packages pass around."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]

#: NumPy takes a dtype sooner than the type that names it.
COMPLEX = np.dtype(np.complex128)

_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(array: _Array) -> _Array:
    """The same array, locked, for values that are cached or shared."""
    array.flags.writeable = False
    return array
