"""Options that several commands share."""

import argparse
import re
import sys
from contextlib import AbstractContextManager, redirect_stdout
from functools import partial
from typing import Any

from dfrc.commands.quantities import numbers as numbers
from dfrc.commands.quantities import spelled_as
from dfrc.core.errors import InputError, brief
from dfrc.solving.solvers import NATIVE, Solver, load_solver


def add_channel_options(parser: argparse.ArgumentParser) -> None:
    """The options that say where in a file the channel is."""
    add = parser.add_argument_group("reading the channel file").add_argument
    add("--variable", metavar="NAME", help="the array, if there are several: H, run.H, H{2}, a/H")
    add(
        "--axes",
        metavar="NAMES",
        help="the array's axes in order, such as antennas,users; further axes are a batch; "
        "or the layout sionna or deepmimo",
    )
    add(
        "--select",
        action="extend",
        nargs=1,
        metavar="AXIS=PART",
        help="a part of one axis, counted from 0: users=0,3 or antennas=27:37; may be repeated",
    )
    add(
        "--columns",
        type=str.lower,
        metavar="LAYOUT",
        help="how a text table of real numbers is meant: pairs (re, im, re, im), halves or real",
    )
    for role in ("antenna", "user"):
        text = f"of a Touchstone file: the {role}s' ports, counted from 1, such as 1,2"
        add(f"--{role}-ports", type=_ports, metavar="PORTS", help=text)


def _ports(text: str) -> list[int]:
    if not re.fullmatch(r" *\d{1,6} *(, *\d{1,6} *)*", text):
        raise argparse.ArgumentTypeError(f"{brief(text)} is not port numbers between commas")
    return list(map(int, text.split(",")))


def channel_options(args: argparse.Namespace) -> dict[str, Any]:
    """Those options as keywords of `read_channel`."""
    select: dict[str, str] = {}
    for word in args.select or ():
        axis, equals, part = word.partition("=")
        if not equals:
            raise InputError(f"--select must be AXIS=PART, as in users=0,3; not {brief(word)}")
        if axis in select:
            raise InputError(f"--select names {brief(axis)} twice; list its parts with commas")
        select[axis] = part
    names = ("variable", "axes", "columns", "antenna_ports", "user_ports")
    return {"select": select} | {name: getattr(args, name) for name in names}


def add_solver_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--solver",
        type=partial(spelled_as, (NATIVE, "cvxpygen")),
        help="native (the default) or cvxpygen",
    )
    add("--constraints", metavar="FILE.py", help="for cvxpygen: the file given to dfrc codegen")


def solver_option(args: argparse.Namespace) -> str | Solver:
    """Those options as the `solver` of a `Precoder`."""
    name: str = NATIVE if args.solver is None else args.solver
    if args.constraints is None:
        return name
    if name == NATIVE:
        raise InputError("the native solver takes no --constraints; add --solver cvxpygen")
    return load_solver(name, constraints=args.constraints)


def quiet_hooks() -> AbstractContextManager[object]:
    """What a user's constraints file prints goes to standard error, and stays out of the JSON."""
    return redirect_stdout(sys.stderr)


def add_service_options(parser: argparse.ArgumentParser) -> None:
    """The options of a client of `dfrc serve`."""
    add = parser.add_argument_group("asking a service").add_argument
    add("--service", metavar="ENDPOINT", help="ask this service, such as tcp://127.0.0.1:5555")
    add("--server-key", metavar="FILE", help="a secured service's public .key file")
    add("--secret-key", metavar="FILE", help="this client's .key_secret file")
    add("--timeout-ms", type=float, metavar="MS", help="the wait for a reply (default: 10000)")


def service_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options that were given, as keywords of `dfrc.Client`."""
    names = ("server_key", "secret_key", "timeout_ms")
    given = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    if given and args.service is None:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} needs --service")
    if (args.server_key is None) != (args.secret_key is None):
        raise InputError("a secured service needs both --server-key and --secret-key")
    return given
