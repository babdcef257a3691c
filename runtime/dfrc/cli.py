"""The `dfrc` command.

Each subcommand is a module in the entry-point group `dfrc.commands`. The first line of its
docstring is its summary; it has `add_arguments(parser)` and `run(args) -> int`. It imports
nothing from an extra until it runs, and then through `dfrc.core.errors.require`.
Its options take units by their metavars, as `dfrc.commands.quantities` says.
"""

import argparse
import logging
import re
import sys
from collections.abc import Sequence
from importlib.metadata import entry_points

import dfrc
from dfrc.commands.quantities import accept_units
from dfrc.core.errors import DfrcError

# argparse takes "-40,0,40" and "-1e-3" for options unless it is told that they are values.
_NEGATIVE_VALUE = re.compile(r"^-\.?\d")


def _parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="dfrc", description=dfrc.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"dfrc {dfrc.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    points = entry_points(group="dfrc.commands")
    # Load only the command that is named, so that it starts quickly.
    for name in words[:1] if words and words[0] in points.names else sorted(points.names):
        module = points[name].load()
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command._negative_number_matcher = _NEGATIVE_VALUE
        module.add_arguments(command)
        command.set_defaults(run=module.run)
        if words[:1] == [name]:
            words = [name, *accept_units(command, words[1:])]
    return parser.parse_args(words)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand. A failure is one sentence on standard error, and a non-zero exit."""
    args = _parse(sys.argv[1:] if argv is None else list(argv))
    logging.basicConfig(format="%(message)s", stream=sys.stderr)
    for package in ("dfrc", "dfrc_codegen", "dfrc_hil"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        return int(args.run(args))
    except (DfrcError, OSError) as error:
        print(f"dfrc {args.command}: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"dfrc {args.command}: interrupted", file=sys.stderr)
        return 130
