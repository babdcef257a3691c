"""Built files in the user's cache. An entry is a folder, which appears whole or not at all."""

import hashlib
import os
import shutil
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from dfrc.core.errors import require
from dfrc_codegen import sources

_SEAL = "sha256"
#: The Python that decides what a build holds.
_MODULES = ("build", "generate", "models", "shape", "sources")


def default_folder() -> Path:
    if chosen := os.environ.get("DFRC_CACHE_DIR"):
        return Path(chosen).expanduser()
    if os.path.isabs(shared := os.environ.get("XDG_CACHE_HOME", "")):  # noqa: PTH117
        return Path(shared) / "dfrc"
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "dfrc"


@cache
def _installation() -> bytes:
    """The platform, the generator's versions and our sources, found without importing CVXPY."""
    digest = hashlib.sha256(sysconfig.get_platform().encode())
    for package in ("cvxpygen", "cvxpy"):
        try:
            digest.update(version(package).encode())
        except PackageNotFoundError:
            require(package, "codegen")
    modules = [sources.PACKAGE / f"{name}.py" for name in _MODULES]
    for path in modules + sources.driver_files() + sources.kernel_files():
        digest.update(path.read_bytes())
    return digest.digest()


def key(*details: object) -> str:
    """Changes with the details, and with anything installed that goes into a build."""
    return hashlib.sha256(_installation() + repr(details).encode()).hexdigest()[:20]


def is_whole(entry: Path) -> bool:
    """Loading a library that was cut short would crash the process, so contents are checked."""
    try:
        return (entry / _SEAL).read_bytes() == _checksum(entry)
    except (FileNotFoundError, NotADirectoryError):
        return False


def provide(entry: Path, make: Callable[[Path], None], waiting: Callable[[], None]) -> bool:
    """Have `make` fill a folder that becomes `entry`, unless that is whole. True if it did."""
    if is_whole(entry):
        return False
    filelock = require("filelock", "codegen")
    entry.parent.mkdir(parents=True, exist_ok=True)
    # The system releases this lock when its holder dies.
    lock = filelock.FileLock(entry.with_name(f".{entry.name}.lock"))
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        waiting()
        lock.acquire()
    try:
        if is_whole(entry):
            return False
        prefix = f".{entry.name}.partial-"
        for stale in (entry, *entry.parent.glob(f"{prefix}*")):
            shutil.rmtree(stale, ignore_errors=True)
        with tempfile.TemporaryDirectory(
            prefix=prefix, dir=entry.parent, ignore_cleanup_errors=True
        ) as scratch:
            folder = Path(scratch) / "entry"
            folder.mkdir()
            make(folder)
            (folder / _SEAL).write_bytes(_checksum(folder))
            folder.rename(entry)
        return True
    finally:
        lock.release()


def _checksum(entry: Path) -> bytes:
    digest = hashlib.sha256()
    for path in sorted([*entry.glob("*.so"), *entry.glob("*.o")]):
        digest.update(path.read_bytes())
    return digest.hexdigest().encode()
