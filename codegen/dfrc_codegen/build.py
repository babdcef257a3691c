"""Generate and compile one solver as a shared library. A C compiler is the only tool."""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

from dfrc.core.errors import DfrcError, brief, require
from dfrc.solving.precoder import available_cores
from dfrc_codegen import cache, sources

if TYPE_CHECKING:
    from dfrc_codegen.models import Program

LIBRARY = "solver.so"

#: Told each step as it starts.
Progress = Callable[[str], None]

_FLAGS = ("-O2", "-ftree-vectorize", "-fno-math-errno", "-fPIC", "-fvisibility=hidden")
_ERROR_LINES = 15


class BuildError(DfrcError):
    """There is no C compiler, or it failed."""


def build(entry: Path, program: Callable[[], "Program"], progress: Progress) -> bool:
    """Put the library in the cache as `entry`. False if it was there already."""

    def waiting() -> None:
        progress("waiting for another build")

    def make(result: Path) -> None:
        compiler, identity = _find_compiler()
        progress("generating C with CVXPYgen")
        with tempfile.TemporaryDirectory(dir=result.parent) as scratch:
            folder = Path(scratch)
            write_sources(program(), folder)

            def make_shared(objects: Path) -> None:
                progress("compiling SCS and the kernel, which later builds reuse")
                names = [*sources.KERNEL, *sources.ALGEBRA, *sources.scs(folder)]
                _compile(compiler, folder, names, objects)

            shared = entry.with_name(f"objects-{cache.key(compiler, identity)}")
            cache.provide(shared, make_shared, waiting)
            progress("compiling the generated code")
            _compile(compiler, folder, [*sources.MODEL, *sources.DRIVER, *sources.LIBRARY], folder)
            objects = map(str, sorted([*folder.glob("*.o"), *shared.glob("*.o")]))
            _run([*compiler, "-shared", "-o", str(result / LIBRARY), *objects, "-lm"], folder)

    return cache.provide(entry, make, waiting)


def write_sources(program: "Program", folder: Path) -> None:
    require("cvxpygen", "codegen")
    from dfrc_codegen.generate import generate

    generate(program, folder)
    sources.copy_kernel(folder)
    sources.copy_driver(folder)


def _find_compiler() -> tuple[list[str], str]:
    """The command, and what it says of its version."""
    chosen = os.environ.get("CC", "").strip()
    try:
        choices = [shlex.split(chosen)] if chosen else [["cc"], ["gcc"], ["clang"]]
    except ValueError as error:
        raise BuildError(f"CC is {brief(chosen)}, which is not a command: {error}") from error
    for name, *options in choices:
        if path := shutil.which(name):
            command = [str(Path(path).absolute()), *options]
            return command, _run([*command, "--version"], Path.cwd())
    cause = f"CC names {brief(chosen)}" if chosen else "none of cc, gcc and clang is on the PATH"
    raise BuildError(
        f"no C compiler was found ({cause}); install GCC or Clang, or set CC to one "
        "(on Debian and Ubuntu: apt install gcc libc6-dev)"
    )


def _compile(compiler: list[str], folder: Path, names: Sequence[str], objects: Path) -> None:
    common = [*compiler, *_FLAGS, *(f"-D{definition}" for definition in sources.DEFINITIONS)]
    common += [f"-I{path}" for path in sources.INCLUDES]
    common += [word for path in sources.FOREIGN_INCLUDES for word in ("-isystem", path)]
    ours = ["-std=c11", *sources.WARNINGS]
    if os.environ.get("DFRC_WERROR") == "1":
        ours.append("-Werror")

    def compile_one(name: str) -> None:
        own = name.startswith(("kernel/", "driver/"))
        target = objects / f"{name.replace('/', '-')}.o"
        _run([*common, *(ours if own else ["-w"]), "-c", name, "-o", str(target)], folder)

    pool = ThreadPoolExecutor(available_cores())
    try:
        list(pool.map(compile_one, names))
    finally:
        pool.shutdown(cancel_futures=True)


def _run(command: list[str], folder: Path) -> str:
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
        )
    except OSError as error:
        raise BuildError(f"the C compiler {command[0]} cannot be run: {error}") from error
    if done.returncode:
        said = "\n".join(done.stdout.splitlines()[:_ERROR_LINES]) or "nothing"
        raise BuildError(
            f"the C compiler {command[0]} failed with status {done.returncode}; it said:\n{said}"
        )
    return done.stdout
