"""Join a table's real numbers into complex ones, as its headings or --columns say."""

import re
from collections import Counter

import numpy as np

from dfrc.core.errors import InputError, brief
from dfrc.files.channels import parts
from dfrc.files.channels.text.matrix import PARTS, Matrix, common_axis, part_of
from dfrc.files.channels.variable import join_parts


def stem_of(title: str) -> str:
    return re.sub(r"[\d\W_]+", "", PARTS[1].sub("", PARTS[0].sub("", title))).lower()


def make_complex(matrix: Matrix, columns: str | None) -> None:
    if _join_polar(matrix, 1) or _join_polar(matrix, 0):
        return
    values, titles = matrix.values, matrix.titles[1]
    if values.dtype.kind == "c":
        if columns in ("pairs", "halves"):
            raise InputError(f"its numbers are complex already; leave out --columns {columns}")
        _check_strays(matrix)
        spaced = values.shape[1] % 2 == 0 and values[:, 1::2].imag.all() and values.size > 4
        if spaced and not (values[:, ::2].imag.any() or values[:, 1::2].real.any()):
            raise InputError(
                "its columns are real and imaginary by turns, as if 1 +2i were two numbers; "
                "write 1+2i or 1 + 2i, or write 1+0i for a real entry"
            )
        return
    if columns is None and (_pair_by_titles(matrix, 1) or _pair_by_titles(matrix, 0)):
        return
    width = values.shape[1]
    distinct = common_axis(titles) and len({re.sub(r"\D", "", title) for title in titles}) == width
    if columns == "real" or (columns is None and (width % 2 or distinct)):
        _check_strays(matrix)
        return
    if columns is None:
        raise InputError(
            f"it has {width} columns of real numbers, and no headings such as re and im; choose "
            "--columns pairs (re, im, re, im, ...), halves (all real parts first) or real; "
            "magnitudes and phases need headings such as mag_db and phase_deg instead"
        )
    if width % 2:
        raise InputError(f"--columns {columns} needs an even number of columns, not {width}")
    half = width // 2
    real, imag = np.s_[::2, 1::2] if columns == "pairs" else np.s_[:half, half:]
    matrix.values = join_parts(values[:, real], values[:, imag])
    matrix.titles[1] = titles[real]


def _check_strays(matrix: Matrix) -> None:
    """Refuse a column such as "snr" beside ant1, ant2, ..., which would pass for an antenna."""
    stems = [stem_of(title) for title in matrix.titles[1]]
    if stems and (usual := Counter(stems).most_common(1)[0])[1] > 1:
        for n, stem in enumerate(stems):
            if stem != usual[0] and not matrix.values[:, n].imag.any():
                title = brief(matrix.titles[1][n])
                raise InputError(f"its column {title} is unlike the others; remove it")


def _pair_by_titles(matrix: Matrix, axis: int) -> bool:
    """Join the rows or columns that are headed re and im."""
    titles = matrix.titles[axis]
    parts = [part_of(title) for title in titles]
    if not any(parts):
        return False
    if "" in parts:
        stray = brief(titles[parts.index("")])
        raise InputError(f"{stray} is neither a real nor an imaginary part, as the others are")
    places: dict[str, dict[str, list[int]]] = {}
    for n, (title, part) in enumerate(zip(titles, parts, strict=True)):
        key = PARTS[part == "im"].sub("", title).lower()
        places.setdefault(key, {"re": [], "im": []})[part].append(n)
    for group in places.values():
        if len(group["re"]) != len(group["im"]):
            lone = brief(titles[max(group.values(), key=len)[-1]])
            raise InputError(f"{lone} lacks its other part; real and imaginary must pair up")
    pairs = sorted(p for group in places.values() for p in zip(*group.values(), strict=True))
    real, imag = (matrix.values.take(side, axis) for side in zip(*pairs, strict=True))
    matrix.values = join_parts(real, imag)
    matrix.titles[axis] = [titles[n] for n, _ in pairs]
    matrix.notes.append("real and imaginary parts are paired by their headings")
    return True


def _join_polar(matrix: Matrix, axis: int) -> bool:
    """Join the rows or columns that are headed as magnitudes and phases, or refuse them."""
    titles = matrix.titles[axis]
    lines = np.moveaxis(matrix.values, axis, 0)
    named = {
        n: parts.part_named(title) for n, title in enumerate(titles) if not lines[n].imag.any()
    }
    sizes, angles = (
        [(n, part) for n, part in named.items() if part and part.kind == kind]
        for kind in (parts.MAGNITUDE, parts.PHASE)
    )
    if not (sizes and angles):
        if lone := next((part for _, part in sizes + angles if part.is_sure), None):
            raise lone.lone()
        return False
    paired = {n for n, _ in sizes + angles}
    if strays := [title for n, title in enumerate(titles) if n not in paired]:
        raise InputError(
            f"it has magnitudes and phases, such as {brief(sizes[0][1].name)}, but "
            f"{brief(strays[0])} is neither; remove one or the other"
        )
    joined, notes = [], []
    for n, size in sizes:
        partner = next((each for each in angles if each[1].stem == size.stem), None)
        if partner is None:
            raise size.lone()
        angles.remove(partner)
        notes.append(parts.check_units(size, partner[1]))
        joined.append(parts.from_polar(size, partner[1], lines[n].real, lines[partner[0]].real))
    if angles:
        raise angles[0][1].lone()
    matrix.values = np.stack(joined, axis)
    matrix.titles[axis] = [titles[n] for n, _ in sizes]
    matrix.notes.append(notes[0] + ", and so on" * (len(notes) > 1))
    return True
