"""The folder of C that a build compiles and an export hands on, and how it is compiled."""

import shutil
from pathlib import Path

from dfrc.solving import native

PACKAGE = Path(__file__).parent

#: Relative to that folder. The other C files in `kernel` and `driver` are included by these.
KERNEL = ("kernel/src/api.c", "kernel/src/path.c")
ALGEBRA = ("driver/dense.c", "driver/eigen.c")
DRIVER = ("driver/solve.c",)
LIBRARY = ("driver/library.c",)
MODEL = ("generated/cpg_solve.c", "generated/cpg_workspace.c")

INCLUDES = ("kernel/include", "driver")
#: Of others' code, whose warnings are not ours to mend.
FOREIGN_INCLUDES = ("generated", "scs/include", "scs/linsys")
#: CTRLC makes SCS poll for an interruption, and driver/solve.c answers.
DEFINITIONS = ("USE_LAPACK", "BLASSUFFIX=_dfrc", "CTRLC=1")
WARNINGS = ("-Wall", "-Wextra", "-Wshadow", "-Wpedantic")


def scs(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.glob("scs/**/*.c"))


def kernel_files() -> list[Path]:
    root = native.source_folder()
    return sorted([*root.glob("include/*.h"), *root.glob("src/**/*.[ch]")])


def driver_files() -> list[Path]:
    return sorted(PACKAGE.glob("c/*.[ch]"))


def copy_kernel(folder: Path) -> None:
    for path in kernel_files():
        _copy(path, folder / "kernel" / path.parent.relative_to(native.source_folder()))


def copy_driver(folder: Path) -> None:
    for path in driver_files():
        _copy(path, folder / "driver")


def copy_server(folder: Path) -> list[str]:
    """Copy what dfrc-server needs beyond the kernel, and name the files to compile."""
    root = native.source_folder()
    patterns = ("binding/batch.[ch]", "codec/*.[ch]", "server/**/*.[ch]")
    paths = sorted(path.relative_to(root) for pattern in patterns for path in root.glob(pattern))
    for path in paths:
        _copy(root / path, folder / "kernel" / path.parent)
    return [f"kernel/{path.as_posix()}" for path in paths if path.suffix == ".c"]


def _copy(path: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(path, folder / path.name)
