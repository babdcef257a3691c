"""Find the targets and their tracks in a recording of the loop."""

import argparse
import dataclasses
import sys
from functools import partial
from pathlib import Path
from typing import Any

from dfrc.core.errors import InputError
from dfrc.files import jsonable
from dfrc.files.figures import claim_figure, save_figure
from dfrc_hil.commands import options
from dfrc_hil.link.documents import Format
from dfrc_hil.link.radar import background, report
from dfrc_hil.link.radar.replay import Replay
from dfrc_hil.link.radar.sight import Sight
from dfrc_hil.sensing import RangeSpeedMap
from dfrc_hil.sensing.detection import check_false_alarm

FORMAT = Format("dfrc-sense", 1, 1 << 30)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recording", metavar="RECORDING", help="the name given to dfrc loop --record")
    add("--round", type=int, metavar="N", help="only this one (default: all)")
    add("--background", metavar="FILE", help="the empty room (default: the loop's, if it had one)")
    text = "that a round without a target reports one (default: the loop's)"
    add("--false-alarm", type=float, metavar="CHANCE", help=text)
    add("--out", default="out/sense.json", metavar="FILE", help="default: %(default)s")
    add("--plot", default="out/sense.png", metavar="FILE", help="default: %(default)s")
    add("--json", action="store_true", help="print one JSON document")
    parser.epilog = "The exit code is 1 if the radar could not see in any round."


@options.command
def run(args: argparse.Namespace) -> int:
    FORMAT.claim(args.out)
    if claim_figure(args.plot).resolve() == Path(args.out).resolve():
        raise InputError("--out and --plot name the same file")
    replay = _open(args)
    if args.round not in (None, *replay.rounds):
        raise InputError(f"the radar did not look in round {args.round} of {args.recording}")
    show = partial(print, file=sys.stderr if args.json else sys.stdout, flush=True)
    table = _Table()
    rounds: list[dict[str, Any]] = []
    seen: list[report.Seen] = []
    last_map = None
    for number, sight in replay.sights(replay.rounds if args.round is None else [args.round]):
        show(*table.lines(number, sight), sep="\n")
        last_map = sight.map
        seen.append(report.Seen(number, sight.targets, sight.tracks))
        fields = dataclasses.asdict(dataclasses.replace(sight, map=None))
        rounds.append({"round": number} | {k: v for k, v in fields.items() if k != "map"})
    document = {
        "recording": args.recording,
        "false_alarm": replay.false_alarm,
        "background": replay.room is not None,
        "rounds": rounds,
    }
    FORMAT.write(args.out, document)
    files = [args.out] + [args.plot] * _save_plot(seen, last_map, args.plot)
    show(f"Saved {' and '.join(files)}.")
    if args.json:
        print(jsonable.dumps(FORMAT.mark(document) | {"files": files}))
    if all(each.targets is None for each in seen):
        print("dfrc sense: the radar could not see in any round", file=sys.stderr)
        return 1
    return 0


def _open(args: argparse.Namespace) -> Replay:
    replay = Replay(args.recording)
    if args.false_alarm is not None:
        replay.false_alarm = check_false_alarm("--false-alarm", args.false_alarm)
    if args.background is not None:
        stored = background.load_background(args.background)
        if cause := stored.why_void(replay.conditions):
            raise InputError(f"the background {args.background} does not fit, as {cause}")
        replay.room = stored.room
    return replay


class _Table:
    """Titles come when they change, and a warning when it is new."""

    def __init__(self) -> None:
        self._titles = ""
        self._warnings: list[str] = []

    def lines(self, number: int, sight: Sight) -> list[str]:
        lines = [warning for warning in sight.warnings if warning not in self._warnings]
        self._warnings = sight.warnings
        if not sight.targets:
            return [*lines, f"{number:5}  {'cannot see' if sight.targets is None else 'no target'}"]
        if (titles := report.titles(sight.targets[0])) != self._titles:
            self._titles = titles
            lines.append(f"round  {titles}")
        return lines + [f"{number:5}  {report.row(target)}" for target in sight.targets]


def _save_plot(seen: list[report.Seen], last_map: RangeSpeedMap | None, path: str) -> bool:
    """Whether there was anything to draw."""
    from matplotlib.figure import Figure

    if not (panels := report.panels(seen, last_map)):
        return False
    figure = Figure(figsize=(4.8 * len(panels), 4), layout="constrained")
    for place, draw in enumerate(panels, 1):
        draw(figure.add_subplot(1, len(panels), place))
    save_figure(figure, path)
    return True
