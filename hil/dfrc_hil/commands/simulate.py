"""Run a simulated radio on 127.0.0.1, which libiio opens like a real one."""

import argparse
import time

from dfrc.files import jsonable
from dfrc_hil.commands import options
from dfrc_hil.hardware.boards import BOARDS
from dfrc_hil.hardware.interrupts import Interrupted, Interrupts
from dfrc_hil.simulator import Simulator

IIOD_PORT = 30431


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--board", choices=list(BOARDS), default="fmcomms5", help="default: %(default)s")
    add("--port", type=int, default=IIOD_PORT, help="0 takes a free one (default: %(default)s)")
    add("--json", action="store_true", help="print the URI and the ports' roles as JSON")
    options.add_scene_options(parser, "the scene")


@options.command
def run(args: argparse.Namespace) -> int:
    interrupts = Interrupts()
    try:
        interrupts.install()
        with Simulator(args.board, options.read_scene(args), args.port) as simulator:
            roles = simulator.truth.air.roles
            if args.json:
                line = jsonable.dumps({"uri": simulator.uri, "board": args.board, "ports": roles})
            else:
                line = f"Simulating {args.board} at {simulator.uri} (RX ports: {', '.join(roles)})"
            print(line, flush=True)
            while True:
                # Short, since a signal that lands on another thread does not end the sleep.
                time.sleep(0.1)
    except Interrupted:
        return 0
    finally:
        interrupts.restore()
