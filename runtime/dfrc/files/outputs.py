"""Write files atomically, and never over a file that dfrc did not write."""

import os
import secrets
import shutil
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from dfrc.core.errors import InputError


def claim(path: str | os.PathLike[str], is_ours: Callable[[Path], bool]) -> Path:
    """Check, before the work starts, that `path` is free or holds a file that `is_ours`."""
    target = Path(path)
    if target.exists() and not (target.is_file() and is_ours(target)):
        raise InputError(f"{target} exists and dfrc did not write it; move it or name another file")
    if target.exists() and not target.stat().st_mode & stat.S_IWUSR:
        raise InputError(f"{target} is read-only; name another file")
    if target.is_symlink() and not target.exists():
        raise InputError(f"{target} is a link that leads nowhere; remove it or name another file")
    # Not Path.resolve, which raises RuntimeError on a loop of links.
    folder = next(filter(os.path.lexists, Path(os.path.realpath(target)).parents))
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {target}: {folder} is not a writable folder")
    return target


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".dfrc-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
