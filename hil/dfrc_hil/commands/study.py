"""Run the paper's experiments, on this machine's cores or on a Dask cluster."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from dfrc import InputError, Scenario
from dfrc.commands import options
from dfrc.core import checks
from dfrc.core.arrays import Complex
from dfrc.core.errors import brief
from dfrc.core.scenario import fixed_antennas, read_fields
from dfrc.files import jsonable
from dfrc.solving.precoder import available_cores
from dfrc_hil.commands.failures import reported
from dfrc_hil.studies.settings import FULL_TRIALS, PAPER_NOISE_POWER

if TYPE_CHECKING:
    from dfrc_hil.studies.runner import Summary

_log = logging.getLogger(__name__)

_MAX_WORKERS = 1024
_FAILURES_NAMED = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "name",
        type=str.lower,
        metavar="NAME",
        help="patterns, tradeoff, range-angle, angle-error, detection, outage, or all",
    )
    add("--out", required=True, metavar="DIR", help="for the results; a stopped run resumes here")
    add("--json", action="store_true", help="print the summary as one JSON document")

    add = parser.add_argument_group("settings (the defaults are the paper's)").add_argument
    add("--trials", type=int, default=FULL_TRIALS, metavar="N", help="channels (%(default)s)")
    add("--seed", type=int, default=0, metavar="N", help="of all random numbers (%(default)s)")
    add("--methods", metavar="LIST", help="some of sdr,zf,ssp")
    add("--users", metavar="LIST", help="counts of users, such as 2,4,6")
    add("--sinr-db", type=options.numbers, metavar="DB", help="SINR targets, such as 4,8,12")
    add(
        "--noise-power",
        type=float,
        default=PAPER_NOISE_POWER,
        metavar="POWER",
        help="at each user, in the unit of the scenario's total power (%(default)s)",
    )
    add("--scenario", metavar="FILE.toml", help="your array and targets")
    add("--channels", metavar="FILE", help="measured ones, in any file that dfrc design reads")
    options.add_channel_options(parser)

    where = parser.add_argument_group("where the trials run").add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="local processes (every core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, tcp://HOST:PORT")


@reported
def run(args: argparse.Namespace) -> int:
    # These load SciPy and Matplotlib, which `dfrc --help` can do without.
    from dfrc_hil.studies import plan, runner, store, workers

    fields = {} if args.scenario is None else read_fields(args.scenario)
    measured = _measured(args, fields)
    choices = plan.Choices(
        trials=args.trials,
        seed=args.seed,
        users=_numbers("--users", args.users),
        sinr_db=[args.sinr_db] if isinstance(args.sinr_db, float) else args.sinr_db,
        methods=None if args.methods is None else _words(args.methods.lower()),
        noise_power=args.noise_power,
        scenario=Scenario.from_dict(fields, None if measured is None else measured.shape[-1]),
        measured=measured,
    )
    planned = plan.plan(args.name, choices)
    count = available_cores() if args.workers is None else args.workers
    count = checks.count("--workers", count, 1, _MAX_WORKERS)
    if not args.out:
        raise InputError("--out is empty; name a folder")
    stores = [store.Store(Path(args.out), plan.STUDIES[each.study], each) for each in planned]

    summaries = {}
    with (
        workers.local(count) if args.scheduler is None else workers.cluster(args.scheduler) as pool
    ):
        for settings, files in zip(planned, stores, strict=True):
            try:
                summary = runner.run(settings, files, pool, measured)
            except KeyboardInterrupt:
                _log.info("Finished trials are saved; the same command resumes.")
                raise
            summaries[settings.study] = {"settings": settings.to_dict(), **vars(summary)}
            _warn(settings.study, summary)
            if not args.json:
                _print(settings.study, summary)
    if args.json:
        print(jsonable.dumps({"studies": summaries}))
    return 0


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _numbers(flag: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in _words(text)]
    except ValueError as error:
        raise InputError(f"{flag} must be numbers between commas, not {brief(text)}") from error


def _measured(args: argparse.Namespace, fields: dict[str, object]) -> Complex | None:
    """Snapshots x users x antennas."""
    from dfrc.files.channels import read_channel

    if args.channels is None:
        for name, value in options.channel_options(args).items():
            if value not in (None, {}):
                raise InputError(f"--{name.replace('_', '-')} needs --channels")
        return None
    antennas = fixed_antennas(fields)
    channels = read_channel(args.channels, antennas=antennas, **options.channel_options(args))
    return channels.reshape(-1, *channels.shape[-2:])


def _warn(name: str, summary: "Summary") -> None:
    if failed := summary.failed_trials:
        named = ", ".join(map(str, failed[:_FAILURES_NAMED]))
        more = ", ..." if len(failed) > _FAILURES_NAMED else ""
        _log.warning("%s: a design failed in %d trial(s): %s%s", name, len(failed), named, more)
    if not any(
        n["solved"] for method, n in summary.designs.items() if method in ("sdr", "zf")
    ) and (any(n["infeasible"] for n in summary.designs.values())):
        _log.warning("%s: no target was feasible; check --sinr-db and --noise-power.", name)


def _print(name: str, summary: "Summary") -> None:
    print(f"{name:12}{'solved':>10}{'infeasible':>12}{'failed':>8}")
    for method, counts in summary.designs.items():
        print(f"  {method:10}{counts['solved']:10}{counts['infeasible']:12}{counts['failed']:8}")
    if len(summary.releases) > 1:
        print(f"  mixes the trials of {len(summary.releases)} releases")
    print(f"  wrote {summary.files[0]} and {len(summary.files) - 1} more files", flush=True)
