"""Generate and compile a solver from its CVXPY model, or export a solver as C."""

import argparse
import logging
import shlex
import time
from pathlib import Path

from dfrc.commands.options import quiet_hooks
from dfrc.core.errors import InputError
from dfrc.core.request import METHODS
from dfrc.core.scenario import Scenario, read_fields
from dfrc.files import jsonable
from dfrc.solving.solvers import NATIVE
from dfrc_codegen.export import export_native
from dfrc_codegen.shape import check_sizes
from dfrc_codegen.solver import GeneratedSolver

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--users", type=int, metavar="K", help="required, except with --method radar")
    add("--method", choices=METHODS, default="sdr", help="(default: %(default)s)")
    add("--antennas", type=int, metavar="M", help="(default: the scenario's, or 10)")
    add("--scenario", metavar="FILE.toml", help="gives a build its sizes, an export its constants")
    add(
        "--constraints",
        metavar="FILE.py",
        help="run this Python file, and add what its function `constraints` returns to the model",
    )
    add("--export", metavar="DIR", help="write a CMake project to a new or empty folder instead")
    add(
        "--solver",
        choices=(GeneratedSolver.name, NATIVE),
        default=GeneratedSolver.name,
        help="what to export (default: %(default)s)",
    )
    add("--json", action="store_true", help="print the result as JSON")


def run(args: argparse.Namespace) -> int:
    scenario = _scenario(args.scenario, args.antennas)
    method, users = check_sizes(args.method, args.users, scenario.antennas)
    if args.export == "":
        raise InputError("--export needs the name of a folder")
    start = time.monotonic()

    def progress(step: str) -> None:
        log.info("[%5.1f s] %s", time.monotonic() - start, step)

    if args.solver == NATIVE:
        if args.export is None:
            raise InputError("the native solver is already built; add --export DIR to get its C")
        if args.constraints is not None:
            raise InputError("the native solver takes no --constraints; use --solver cvxpygen")
        export_native(path := Path(args.export), scenario, method, users)
    else:
        with quiet_hooks():
            solver = GeneratedSolver(args.constraints)
            if args.export is None:
                path = solver.build(users, method, scenario, progress=progress)
            else:
                progress("generating C with CVXPYgen")
                solver.export(path := Path(args.export), users, method, scenario)

    if args.json:
        sizes = {"method": method, "antennas": scenario.antennas, "users": users}
        print(jsonable.dumps({"solver": args.solver, **sizes, "path": path.absolute()}))
    elif args.export is None:
        print(f"The solver is ready: {path}")
        if args.constraints is not None:
            options = shlex.join(["--solver", "cvxpygen", "--constraints", args.constraints])
            print(f"Give dfrc serve or dfrc design both options: {options}")
    else:
        print(f"Exported to {path}; its README.md says how to build it.")
    return 0


def _scenario(path: str | None, antennas: int | None) -> Scenario:
    fields = {} if path is None else read_fields(path)
    scenario = Scenario.from_dict(fields, antennas)
    if antennas not in (None, scenario.antennas):
        raise InputError(f"--antennas is {antennas}, but {path} has {scenario.antennas} antennas")
    return scenario
