"""The solver named "cvxpygen": find the build that a request needs, and call it."""

import os
import runpy
import shlex
import threading
import time
import traceback
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dfrc.core.design import Design
from dfrc.core.errors import DfrcError, InputError, TooLargeError, UnsupportedError, brief, require
from dfrc.core.request import Request
from dfrc.core.scenario import Scenario
from dfrc_codegen import build, cache
from dfrc_codegen.library import Library, open_library
from dfrc_codegen.shape import Shape, check_sizes, loss_rows

if TYPE_CHECKING:
    from dfrc_codegen.models import Hook, Program


class GeneratedSolver:
    """Serves requests from the builds in the cache. Safe to use from several threads.

    Args:
        constraints: A hook, which takes a `dfrc_codegen.models.Program` and returns further CVXPY
            constraints; or a Python file that defines one under the name `constraints`.
        cache_dir: Default: DFRC_CACHE_DIR, or `dfrc` in the user's cache.
    """

    name = "cvxpygen"

    def __init__(
        self,
        constraints: "Hook | str | os.PathLike[str] | None" = None,
        *,
        cache_dir: str | os.PathLike[str] | None = None,
    ) -> None:
        # Without the extra, fail now and not at the first request.
        cache.key()
        self._folder = Path(cache_dir or cache.default_folder()).absolute() / "solvers"
        self._chose_folder = bool(cache_dir)
        self._hook: Hook | None = None
        self._hook_file: Path | None = None
        if isinstance(constraints, (str, os.PathLike)):
            self._hook_file = Path(constraints).absolute()
            self._hook = _read_hook(self._hook_file)
        elif constraints is None or callable(constraints):
            self._hook = constraints
        else:
            raise InputError(f"constraints must be a function or a file, not {brief(constraints)}")
        self._lock = threading.RLock()
        self._hooked: dict[Shape, tuple[Program, str]] = {}
        self._loaded: dict[Shape, tuple[Library, Program | None]] = {}

    def build(
        self,
        users: int | None = None,
        method: str = "sdr",
        scenario: Scenario | None = None,
        *,
        progress: build.Progress = lambda step: None,
    ) -> Path:
        """Generate and compile, unless the cache has the result. Returns the library's path.

        The scenario gives the number of antennas, caps and floors, the kind of objective, and the
        least room for the loss.
        """
        shape = _shape(users, method, scenario or Scenario())
        entry = self._entry(shape)
        build.build(entry, lambda: self._program(shape), progress)
        return entry / build.LIBRARY

    def export(
        self,
        folder: str | os.PathLike[str],
        users: int | None = None,
        method: str = "sdr",
        scenario: Scenario | None = None,
    ) -> None:
        """Write a CMake project for one scenario into a new or empty folder."""
        from dfrc_codegen.export import export_generated

        scenario = scenario or Scenario()
        shape = _shape(users, method, scenario)
        export_generated(Path(folder), scenario, shape, lambda: self._program(shape))

    def solve(self, scenario: Scenario, request: Request) -> Design:
        """One exact channel. Never compiles: a size that is not built is an `UnsupportedError`."""
        start = time.perf_counter()
        try:
            shape = Shape.smallest(scenario, request.method, len(request.channel))
        except TooLargeError as error:
            raise UnsupportedError(str(error)) from error
        library, program = self._loaded.get(shape) or self._load(shape)
        extras = np.empty(0) if program is None else program._extra_values(scenario)
        design = library.solve(scenario, loss_rows(scenario), extras, request)
        return replace(design, solve_ms=1e3 * (time.perf_counter() - start))

    def _load(self, shape: Shape) -> "tuple[Library, Program | None]":
        for roomy in shape.and_roomier():
            # A hook's key takes CVXPY to find, so first see whether any build has these sizes.
            if any(self._folder.glob(f"{_stem(roomy)}-*")):
                entry = self._entry(roomy)
                if cache.is_whole(entry):
                    program = self._program(roomy) if self._hook else None
                    self._loaded[shape] = open_library(entry / build.LIBRARY), program
                    return self._loaded[shape]
        room = "" if shape.usual else " with room for this scenario's loss"
        if shape.objective != "pattern" or shape.caps or shape.floors:
            room = " for this scenario's objective, caps and floors"
        raise UnsupportedError(f"no {shape}{room} has been built; {self._remedy(shape)}")

    def _remedy(self, shape: Shape) -> str:
        if self._hook and not self._hook_file:
            return f"call build({shape.users}, {shape.method!r}, scenario) on this solver"
        words = ["dfrc", "codegen", *(["--users", str(shape.users)] if shape.users else [])]
        words += ["--method", shape.method, "--antennas", str(shape.antennas)]
        words += [] if shape.usual else ["--scenario", "FILE.toml"]
        words += ["--constraints", str(self._hook_file)] if self._hook_file else []
        if self._chose_folder:
            words = ["env", f"DFRC_CACHE_DIR={self._folder.parent}", *words]
        return f"run: {shlex.join(words)}"

    def _entry(self, shape: Shape) -> Path:
        model = self._with_hook(shape)[1] if self._hook else None
        return self._folder / f"{_stem(shape)}-{cache.key(shape, model)}"

    def _program(self, shape: Shape) -> "Program":
        require("cvxpy", "codegen")
        from dfrc_codegen.models import Program

        return self._with_hook(shape)[0] if self._hook else Program(shape)

    def _with_hook(self, shape: Shape) -> "tuple[Program, str]":
        """The program and its fingerprint. The hook runs once for each shape."""
        require("cvxpygen", "codegen")
        from dfrc_codegen.generate import fingerprint
        from dfrc_codegen.models import Program

        with self._lock:
            if shape not in self._hooked:
                try:
                    program = Program(shape, self._hook)
                    self._hooked[shape] = program, fingerprint(program)
                except (Exception, SystemExit) as error:
                    if self._hook_file is None or isinstance(error, DfrcError):
                        raise
                    raise _blame(self._hook_file, error) from error
            return self._hooked[shape]


def _shape(users: int | None, method: str, scenario: Scenario) -> Shape:
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be a dfrc.Scenario, not {brief(scenario)}")
    return Shape.smallest(scenario, *check_sizes(method, users, scenario.antennas))


def _stem(shape: Shape) -> str:
    return f"{shape.method}-m{shape.antennas}-k{shape.users}-t{shape.terms}"


def _read_hook(path: Path) -> "Hook":
    if not path.is_file():
        raise InputError(f"the constraints file {path} does not exist")
    try:
        hook: Hook | None = runpy.run_path(str(path)).get("constraints")
    except (Exception, SystemExit) as error:
        raise _blame(path, error) from error
    if not callable(hook):
        raise InputError(f"{path} defines no function named constraints")
    return hook


def _blame(path: Path, error: BaseException) -> InputError:
    """An error in the user's file, with its line in place of a traceback."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
    return InputError(f"{path}{''.join(lines[-1:])}: {type(error).__name__}: {error}")
