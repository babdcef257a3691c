"""Steering vectors from any file that can hold a channel."""

import os

import numpy as np

from dfrc.core.arrays import Complex


def read_vectors(
    path: str | os.PathLike[str], variable: str | None = None, transpose: bool = False
) -> Complex:
    """Steering vectors, one in each row of the file, or in each column with `transpose`.

    `variable` names the array in a file that holds several. The orientation is never guessed.
    """
    from dfrc.files.channels import read_channel

    rows = read_channel(path, variable, ("users", "antennas"))
    return np.ascontiguousarray(rows.T) if transpose else rows
