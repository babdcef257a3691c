import numpy as np
from numpy.typing import NDArray

def decode(soft: NDArray[np.float32], /) -> bytes: ...
