"""MATLAB's level 4 files, which `save -v4` writes, through SciPy."""

from collections.abc import Iterator
from typing import IO

from scipy.io import loadmat, whosmat

from dfrc.core.errors import InputError
from dfrc.files.channels.variable import Reading, Variable, check_entries, check_tree


def variables(file: IO[bytes], reading: Reading) -> Iterator[Variable]:
    """Each array is loaded at once, since SciPy's listing does not say which are complex."""
    listed = [entry for entry in whosmat(file) if reading.needs(entry[0])]
    check_tree(len(listed))
    for name, shape, kind in listed:
        try:
            if kind == "sparse":
                raise InputError("it is sparse; save full() of it")
            check_entries(shape, "save less of it")
        except InputError as error:
            yield Variable.refused(name, error)
            continue
        if kind != "char":
            array = loadmat(file, variable_names=[name])[name]
            yield Variable.of(name, array, column_major=True)
