"""Names for the two kinds of array that the packages pass around."""

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]

#: NumPy takes a dtype sooner than the type that names it.
COMPLEX = np.dtype(np.complex128)
