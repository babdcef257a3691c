"""Save figures with a mark, by which a later run knows that it may replace them."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from dfrc.core.errors import InputError
from dfrc.files.outputs import atomic, claim

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURE_MARK = "dfrc figure"
_FIGURE_METADATA = {
    ".png": {"Software": _FIGURE_MARK},
    ".pdf": {"Creator": _FIGURE_MARK},
    ".svg": {"Creator": _FIGURE_MARK},
}
# The mark as each format stores it; a caption with the same words is not one.
_STORED_MARKS = tuple(
    (form % _FIGURE_MARK).encode()
    for form in ("Software\0%s", "/Creator (%s)", "<dc:title>%s</dc:title>")
)
_MAX_FIGURE_BYTES = 64 << 20


def claim_figure(path: str | os.PathLike[str]) -> Path:
    """`claim` for a figure, which is ours if its metadata says so."""
    if Path(path).suffix.lower() not in _FIGURE_METADATA:
        raise InputError(f"the figure {path} must end in {', '.join(_FIGURE_METADATA)}")
    return claim(path, _is_our_figure)


def _is_our_figure(path: Path) -> bool:
    if path.stat().st_size > _MAX_FIGURE_BYTES:
        return False
    data = path.read_bytes()
    # Inkscape keeps the metadata of a drawing that someone has worked on.
    return any(mark in data for mark in _STORED_MARKS) and b"inkscape:" not in data


def save_figure(figure: "Figure", path: str | os.PathLike[str], dpi: int = 130) -> None:
    """Save a figure as PNG, PDF or SVG."""
    target = claim_figure(path)
    with atomic(target) as scratch:
        figure.savefig(scratch, dpi=dpi, metadata=_FIGURE_METADATA[target.suffix.lower()])
