"""Run the closed loop on a radio: sound, design, transmit and measure, round after round."""

import argparse
import logging
import sys
import time
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from dfrc.commands.design import NO_PRECODER
from dfrc.core import checks
from dfrc.core.errors import DfrcError, InputError
from dfrc.files import jsonable
from dfrc.files.figures import claim_figure
from dfrc_hil.commands import options
from dfrc_hil.link import results
from dfrc_hil.link.loop import Loop, radar_chains
from dfrc_hil.link.recording import Recorder
from dfrc_hil.link.station import Wiring

log = logging.getLogger(__name__)

MAX_ROUNDS = 100_000
_SAVE_EVERY_S = 5.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_radio_options(parser)
    options.add_link_options(parser, "2, or 1 with one antenna")
    options.add_radar_option(parser)
    add_output_options(parser, "loop", rounds=10)
    parser.add_argument("--record", metavar="NAME", help="write every capture as SigMF")
    parser.epilog = f"The exit code is {NO_PRECODER} if no round had a precoder to send."


def add_output_options(parser: argparse.ArgumentParser, name: str, rounds: int) -> None:
    add = parser.add_argument
    add("--rounds", type=int, default=rounds, metavar="N", help="default: %(default)s")
    add("--out", default=f"out/{name}.json", metavar="FILE", help="default: %(default)s")
    add("--plot", default=f"out/{name}.png", metavar="FILE", help="default: %(default)s")


def check_outputs(args: argparse.Namespace) -> None:
    checks.count("--rounds", args.rounds, 1, MAX_ROUNDS)
    results.FORMAT.claim(args.out)
    if claim_figure(args.plot).resolve() == Path(args.out).resolve():
        raise InputError("--out and --plot name the same file")


@options.command
def run(args: argparse.Namespace) -> int:
    check_outputs(args)
    with ExitStack() as stack:
        client, fields = options.connect_service(args, stack)
        radio, scenario = options.connect_radio(args, stack, fields)
        users = options.user_ports(args, radio, min(2, scenario.antennas))
        wiring = Wiring(users, None, options.radar_ports(args, radio, scenario))
        request = options.request_options(args, len(users))
        maker, _ = options.frame_maker(args, scenario.antennas)
        recorder = None if args.record is None else Recorder(args.record)
        station, calibration = options.start(args, radio, scenario, wiring)
        if wiring.radar and radar_chains(calibration, wiring.radar) is None:
            log.warning("Targets are not sought, since the radar's chains are not calibrated.")
        if recorder is not None:
            station.recorder = stack.enter_context(recorder.open(radio, "rx", station.wiring.ports))
        loop = Loop(station, partial(client.design, **request), maker, calibration)
        return run_rounds(args, loop, request, stack.pop_all())


def run_rounds(
    args: argparse.Namespace,
    loop: Loop,
    request: dict[str, Any],
    bench: AbstractContextManager[object],
) -> int:
    """Show each round as it ends. However the run stops, close `bench` and save what there is."""
    show = partial(print, file=sys.stderr if args.json else sys.stdout, flush=True)
    table = results.Table(len(loop.station.wiring.users))
    stopped: str | None = "it failed unexpectedly"
    code = 1
    try:
        with bench:
            show(table.header())
            saved = time.monotonic()
            for _ in range(args.rounds):
                show(table.row(loop.step()))
                if time.monotonic() - saved > _SAVE_EVERY_S + len(loop.rounds) / 100:
                    results.FORMAT.write(args.out, results.document(loop, request, "not finished"))
                    saved = time.monotonic()
        stopped, code = None, 0
    except (DfrcError, OSError, KeyboardInterrupt) as error:
        stopped = str(error) or "interrupted"
        code = getattr(error, "exit_code", 1)
    finally:
        document = results.document(loop, request, stopped)
        # The results of an earlier run are not replaced by none.
        if loop.rounds:
            results.FORMAT.write(args.out, document)
    files = [args.out] if loop.rounds else []
    if any(result.measured_sinr_db for result in loop.rounds):
        results.save_plot(loop, request["sinr_db"], args.plot)
        files.append(args.plot)
        targets = results.last_targets(loop)
        for line in [] if targets is None else results.target_lines(targets):
            show(line)
        show(results.signal_summary(loop.station))
    elif stopped is None:
        code = NO_PRECODER
        infeasible = loop.rounds[-1].status == "infeasible"
        advice = "; lower --sinr-db, or add --on-infeasible reduce" * infeasible
        print(f"dfrc {args.command}: no round had a precoder{advice}", file=sys.stderr)
    if files:
        show(f"Saved {' and '.join(files)}.")
    if stopped is not None:
        done = f"stopped after {len(loop.rounds)} of {args.rounds} rounds"
        print(f"dfrc {args.command}: {done}: {stopped}", file=sys.stderr)
    if args.json:
        print(jsonable.dumps(results.FORMAT.mark(document) | {"files": files}))
    return code
