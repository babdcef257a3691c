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
    add("--user-radios", type=int, default=0, metavar="K", help="K more Plutos, one for each user")
    add("--probe-radio", action="store_true", help="one more Pluto, for the probe")
    add("--json", action="store_true", help="print the URIs and the ports' roles as JSON")
    options.add_scene_options(parser, "the scene")


@options.command
def run(args: argparse.Namespace) -> int:
    interrupts = Interrupts()
    try:
        interrupts.install()
        others = {"user_radios": args.user_radios, "probe_radio": args.probe_radio}
        with Simulator(args.board, options.read_scene(args), args.port, **others) as simulator:
            print((_document if args.json else _text)(simulator), flush=True)
            while True:
                # Short, since a signal that lands on another thread does not end the sleep.
                time.sleep(0.1)
    except Interrupted:
        return 0
    finally:
        interrupts.restore()


def _document(simulator: Simulator) -> str:
    truth = simulator.truth
    fields = {"uri": simulator.uri, "board": truth.board.name, "ports": truth.air.roles}
    others = {"user_uris": simulator.user_uris, "probe_uri": simulator.probe_uri}
    return jsonable.dumps(fields | {key: value for key, value in others.items() if value})


def _text(simulator: Simulator) -> str:
    board, roles = simulator.truth.board.name, ", ".join(simulator.truth.air.roles)
    lines = [f"Simulating {board} at {simulator.uri} (RX ports: {roles})"]
    lines += [f"User {user}'s pluto is at {uri}" for user, uri in enumerate(simulator.user_uris)]
    if simulator.probe_uri is not None:
        lines.append(f"The probe's pluto is at {simulator.probe_uri}")
    return "\n".join(lines)
