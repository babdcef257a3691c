"""Run the closed loop on a radio: sound, design, transmit and measure, round after round."""

import argparse
import re
import sys
import time
import uuid
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from dfrc import Client
from dfrc.commands.design import NO_PRECODER
from dfrc.core import checks
from dfrc.core.errors import DfrcError, InputError
from dfrc.files import jsonable
from dfrc.files.figures import claim_figure
from dfrc_hil import view
from dfrc_hil.commands import options
from dfrc_hil.link import results
from dfrc_hil.link.calibration import Calibration
from dfrc_hil.link.hooks import Explainer, Radar
from dfrc_hil.link.loop import Loop
from dfrc_hil.link.radar.report import following_lines
from dfrc_hil.link.recording import Recorder
from dfrc_hil.link.station import BaseStation, Station, Wiring
from dfrc_hil.link.transmission import Maker
from dfrc_hil.link.wideband.loop import OfdmLoop
from dfrc_hil.link.wideband.station import OfdmStation
from dfrc_hil.phy.frames import FrameMaker

MAX_ROUNDS = 100_000
_SAVE_EVERY_S = 5.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_radio_options(parser)
    options.add_link_options(parser, "2, or 1 with one antenna")
    options.add_radar_option(parser)
    options.add_sensing_options(parser)
    add_output_options(parser, "loop", rounds=10)
    parser.add_argument("--record", metavar="NAME", help="write every capture as SigMF")
    parser.epilog = f"The exit code is {NO_PRECODER} if no round had a precoder to send."


def add_output_options(parser: argparse.ArgumentParser, name: str, rounds: int) -> None:
    add = parser.add_argument
    add("--rounds", type=int, default=rounds, metavar="N", help="default: %(default)s")
    add("--out", default=f"out/{name}.json", metavar="FILE", help="default: %(default)s")
    add("--plot", default=f"out/{name}.png", metavar="FILE", help="default: %(default)s")
    view.add_arguments(parser)


def check_outputs(args: argparse.Namespace) -> None:
    checks.count("--rounds", args.rounds, 1, MAX_ROUNDS)
    results.FORMAT.claim(args.out)
    if claim_figure(args.plot).resolve() == Path(args.out).resolve():
        raise InputError("--out and --plot name the same file")


@options.command
def run(args: argparse.Namespace) -> int:
    check_outputs(args)
    with view.open_page(args) as page, ExitStack() as stack:
        client, fields = options.connect_service(args, stack)
        radio, scenario = options.connect_radio(args, stack, fields)
        users = options.user_ports(args, radio, min(2, scenario.antennas))
        wiring = Wiring(users, None, options.radar_ports(args, radio, scenario))
        request = options.request_options(args, len(args.user_uri) + len(users))
        maker, _ = options.frame_maker(args, scenario.antennas)
        user_radios = options.connect_users(args.user_uri, radio, stack)
        radar = options.make_radar(args, wiring)
        recorders = _recorders(args.record, len(user_radios))
        if recorders and wiring.radar:
            recorders[0].expect_sent()
        station, calibration = options.start(args, radio, scenario, wiring, user_radios)
        if recorders:
            ports = station.wiring.ports
            station.recorder = stack.enter_context(recorders[0].open(radio, "rx", ports))
        if recorders and isinstance(station, OfdmStation):
            for listener, own, recorder in zip(
                station.listeners, user_radios, recorders[1:], strict=True
            ):
                listener.recorder = stack.enter_context(recorder.open(own, "rx", [0]))
        # The array falls silent first: letting go of a lost radio takes a while.
        stack.callback(radio.close)
        loop = make_loop(station, client, request, maker, calibration, radar)
        return run_rounds(args, loop, request, stack.pop_all(), page)


def _recorders(name: str | None, user_radios: int) -> list[Recorder]:
    """The array's, and then each user radio's."""
    if name is None:
        return []
    base = re.sub(r"\.sigmf(-meta|-data)?$", "", name)
    return [Recorder(name), *(Recorder(f"{base}-user{user}") for user in range(user_radios))]


def make_loop(
    station: BaseStation,
    client: Client,
    request: dict[str, Any],
    maker: Maker,
    calibration: Calibration | None,
    radar: Radar | None = None,
) -> results.AnyLoop:
    ask, observers = partial(client.design, **request), [Explainer(request)]
    if isinstance(station, Station) and isinstance(maker, FrameMaker):
        return Loop(station, ask, maker, calibration, radar=radar, observers=observers)
    assert isinstance(station, OfdmStation) and not isinstance(maker, FrameMaker)
    # A name of its own, since other loops may ask the same service.
    ask = partial(ask, stream=f"loop {uuid.uuid4().hex}")
    return OfdmLoop(station, ask, maker, calibration, radar=radar, observers=observers)


def run_rounds(
    args: argparse.Namespace,
    loop: results.AnyLoop,
    request: dict[str, Any],
    bench: AbstractContextManager[object],
    page: view.Page | None = None,
) -> int:
    """Show each round as it ends. However the run stops, close `bench` and save what there is."""
    show = partial(print, file=sys.stderr if args.json else sys.stdout, flush=True)
    table = results.Table(loop.station.users, isinstance(loop, OfdmLoop))
    stopped: str | None = "it failed unexpectedly"
    code = 1
    if page is not None:
        page.watch(loop, request)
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
        if page is not None:
            page.end(stopped)
        document = results.document(loop, request, stopped)
        # The results of an earlier run are not replaced by none.
        if loop.rounds:
            results.FORMAT.write(args.out, document)
    files = [args.out] if loop.rounds else []
    if any(result.measured_sinr_db for result in loop.rounds):
        results.save_plot(loop, request["sinr_db"], args.plot)
        files.append(args.plot)
        targets = results.last_targets(loop)
        lines = [] if targets is None else results.target_lines(targets)
        if loop.scenario is not loop.station.scenario:
            lines += following_lines(loop.rounds[-1].tracks)
        for line in lines:
            show(line)
        show(results.signal_summary(loop.station))
    elif stopped is None:
        code = NO_PRECODER
        advice = options.advice(loop.rounds[-1].status, request)
        print(f"dfrc {args.command}: no round had a precoder{advice}", file=sys.stderr)
    if files:
        show(f"Saved {' and '.join(files)}.")
    if stopped is not None:
        done = f"stopped after {len(loop.rounds)} of {args.rounds} rounds"
        print(f"dfrc {args.command}: {done}: {stopped}", file=sys.stderr)
    if args.json:
        print(jsonable.dumps(results.FORMAT.mark(document) | {"files": files}))
    return code
