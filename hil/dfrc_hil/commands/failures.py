"""What a command prints, and how it exits, when it fails."""

import argparse
import functools
import sys
from collections.abc import Callable

from dfrc.core.errors import DfrcError
from dfrc.files import jsonable
from dfrc_hil.hardware.interrupts import Interrupted

Run = Callable[[argparse.Namespace], int]


def reported(run: Run) -> Run:
    """With --json, a command that fails or is cut short still prints one document."""

    @functools.wraps(run)
    def wrapped(args: argparse.Namespace) -> int:
        try:
            return run(args)
        except (DfrcError, OSError, KeyboardInterrupt) as error:
            if args.json:
                message = str(error) or "interrupted"
                print(jsonable.dumps({"status": "error", "error": {"message": message}}))
            if not isinstance(error, Interrupted):
                raise
            print(f"dfrc {args.command}: {error}", file=sys.stderr)
            return error.exit_code

    return wrapped
