"""Find the columns of a table that number its rows."""

import numpy as np

from dfrc.files.channels.variable import Array


def index_columns(values: Array) -> list[int]:
    """The columns of a table that count through its rows, as no channel does."""
    width = values.shape[1]
    is_complex = bool(values.imag.any())
    found = []
    for n in sorted({*range(width)[:4], *range(width)[-4:]}):
        levels, counts = np.unique(values[:, n].real, return_counts=True)
        steps = np.diff(levels)
        if values[:, n].imag.any() or not steps.size or not np.allclose(steps, steps[0], atol=0):
            continue
        # One entry may be missing from a list that repeats its indices.
        is_even = np.ptp(counts) <= (counts.min() > 1)
        is_count = levels[0] in (0, 1) and steps[0] == 1 and (steps.size > 1 or counts.min() > 1)
        rises = bool((np.diff(values[:, n].real) >= 0).all())
        is_sweep = steps.size > 1 and ((is_complex and rises) or levels[0] >= 1e3)
        if is_even and (is_count or is_sweep):
            found.append(n)
    rest = np.delete(values, found, axis=1)
    if len(found) > 1:
        return found if not np.isin(rest, (0, 1)).all() else []
    is_measured = is_complex or (found < [2] and (rest != rest.round()).any())
    return found if is_measured else []
