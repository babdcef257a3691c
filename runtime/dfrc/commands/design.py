"""Design a precoder for the channel in a file."""

import argparse
import logging
import math
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dfrc import metrics
from dfrc.commands import options
from dfrc.core.arrays import Complex
from dfrc.core.design import Design, DesignBatch
from dfrc.core.errors import DfrcError, InputError
from dfrc.core.request import DEFAULT_OUTAGE, METHODS, ON_INFEASIBLE, OPTIONS, check_channel_shape
from dfrc.core.scenario import FIELDS, Scenario, fixed_antennas, merge_fields, read_fields
from dfrc.files import design_files, jsonable
from dfrc.files.channels import read_channel
from dfrc.files.figures import claim_figure, save_figure
from dfrc.net import wire
from dfrc.net.client import Client
from dfrc.solving.diagnosis import Diagnosis, diagnose
from dfrc.solving.precoder import Precoder

log = logging.getLogger(__name__)

#: The exit code of an answer that lacks a precoder. An error is 1, and wrong usage 2.
NO_PRECODER = 3

_CAUSES = {
    "infeasible": "the targets are infeasible",
    "timeout": "the deadline came first; raise --deadline-ms",
    "failed": "the solver failed to decide whether the targets can be met",
}
_ROWS_SHOWN = 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    per_user = partial(add, type=options.numbers)
    add(
        "file",
        metavar="FILE",
        help="the channel: NumPy, MATLAB, HDF5, netCDF, JSON, CSV, .xlsx, .s4p",
    )
    per_user("--sinr-db", metavar="DB", help="the target: one number, or one a user, as in 12,9,15")
    per_user(
        "--noise-power",
        metavar="P",
        help="as 0.01 (of total_power's unit), -20dB or -90dBm; likewise",
    )
    add("--method", choices=METHODS, default="sdr", help="default: %(default)s")
    add("--scenario", metavar="FILE.toml", help="the array and the beams (default: the paper's)")
    options.add_solver_options(parser)
    add(
        "--on-infeasible",
        choices=ON_INFEASIBLE,
        default="report",
        help="reduce lowers all targets by the least common amount (default: %(default)s)",
    )
    add("--deadline-ms", type=float, metavar="MS", help="for the solve; the status is then timeout")
    per_user("--channel-error-power", metavar="P", help="the variance of each entry's error")
    add(
        "--outage",
        type=float,
        metavar="CHANCE",
        help=f"of a user missing its target under that error (default: {DEFAULT_OUTAGE})",
    )
    add("--out", metavar="FILE", help="save the design as .npz, .mat or .json")
    add("--plot", metavar="FILE", help="save the beam pattern as .png, .pdf or .svg")
    add("--json", action="store_true", help="print the design as the service would reply")
    options.add_channel_options(parser)
    options.add_service_options(parser)
    parser.epilog = f"The exit code is {NO_PRECODER} if the answer lacks a precoder."


def run(args: argparse.Namespace) -> int:
    try:
        _check_arguments(args)
        with options.quiet_hooks():
            design, scenario, request, why = _design(args)
        designs = design if isinstance(design, DesignBatch) else (design,)
        lacking = [item.status for item in designs if item.w_comm is None]
        files = [name for name in (args.out, args.plot) if name is not None]
        # An earlier precoder is not replaced by a file that has none.
        if len(lacking) < len(designs):
            _save(args, design, scenario, request)
    except (DfrcError, OSError) as error:
        if args.json:
            cause = error if isinstance(error, DfrcError) else DfrcError(error)
            print(jsonable.dumps({"v": wire.VERSION, **wire.error_fields(cause)}))
        raise
    if args.json:
        print(jsonable.dumps({"v": wire.VERSION, **design_files.reply_document(design)}))
    else:
        _print_summary(design, request)
    if len(lacking) < len(designs):
        _warn_of_dim_targets(designs, scenario)
        for name in files:
            log.info("wrote %s", name)
        if not files and not args.json:
            log.info("add --out or --json to get the precoder itself")
    if not lacking:
        if why:
            log.warning("The targets were lowered. %s", why)
        return 0
    share = f" for {len(lacking)} of {len(designs)} channels" if len(designs) > 1 else ""
    causes = ", and ".join(_CAUSES[status] for status in dict.fromkeys(lacking))
    unwritten = (
        f" (not written: {', '.join(files)})" if files and len(lacking) == len(designs) else ""
    )
    print(f"dfrc design: no precoder{share}: {causes}{unwritten}", file=sys.stderr)
    if why:
        print(why, file=sys.stderr)
        if args.on_infeasible == "report" and math.isfinite(why.backoff_db):
            print("Lower --sinr-db, or add --on-infeasible reduce.", file=sys.stderr)
    return NO_PRECODER


def _warn_of_dim_targets(designs: Sequence[Design], scenario: Scenario) -> None:
    """The pattern's scale is free, so its loss can be least when the array radiates little."""
    targets = scenario.target_steering()
    if scenario.objective != "pattern" or scenario.hidden_weight or not len(targets):
        return
    covariance = np.mean([one.covariance for one in designs if one.covariance is not None], axis=0)
    even = scenario.total_power * np.mean(np.abs(targets) ** 2)
    gain = metrics.target_gain(covariance, scenario).mean() / even
    if 0 < gain < 0.99:
        log.warning(
            "The targets get %.1f dB less than an even spread would give them. If the array hides "
            'its power from the grid, set hidden_weight = 1, or objective = "worst_gain", in the '
            "scenario.",
            -10 * math.log10(gain),
        )


def _check_arguments(args: argparse.Namespace) -> None:
    for name in ("sinr_db", "noise_power"):
        if getattr(args, name) is None and args.method != "radar":
            raise InputError(f"--{name.replace('_', '-')} is required")
    if args.outage is not None and args.channel_error_power is None:
        raise InputError("--outage needs --channel-error-power")
    for name in ("solver", "constraints"):
        if getattr(args, name) is not None and args.service is not None:
            raise InputError(f"--{name} cannot go with --service, which has its own")
    inputs = [Path(name) for name in (args.file, args.scenario) if name is not None]
    for flag, name in (("--out", args.out), ("--plot", args.plot)):
        exists = name is not None and Path(name).exists()
        if exists and any(path.exists() and path.samefile(name) for path in inputs):
            raise InputError(f"{flag} {name} is the input; name another file")
    if args.out is not None:
        design_files.claim_design(args.out)
    if args.plot is not None:
        claim_figure(args.plot)


def _design(
    args: argparse.Namespace,
) -> tuple[Design | DesignBatch, Scenario, dict[str, Any], Diagnosis | None]:
    fields = {} if args.scenario is None else read_fields(args.scenario)
    client_options = options.service_options(args)
    with ExitStack() as stack:
        solve: Callable[..., Design | DesignBatch]
        if args.service is None:
            solve = Precoder(solver=options.solver_option(args)).design
        else:
            client = stack.enter_context(Client(args.service, **client_options))
            fields = merge_fields(_service_fields(client), fields)
            solve = client.design
        antennas = fixed_antennas(fields)
        channel = read_channel(
            args.file,
            **options.channel_options(args),
            antennas=antennas,
            check_shape=partial(_check_shape, args, antennas),
        )
        scenario = Scenario.from_dict(fields, channel.shape[-1])
        if args.service is None:
            scenario.loss  # noqa: B018 - worked out now, so that it is not held against the deadline
        request = {key: getattr(args, key) for key in OPTIONS}
        design = solve(channel, **request, scenario=scenario)
        why = _diagnose(channel, request, scenario, design, solve)
    return design, scenario, {"channel": channel, **request}, why


def _diagnose(
    channel: Complex,
    request: dict[str, Any],
    scenario: Scenario,
    design: Design | DesignBatch,
    solve: Callable[..., Any],
) -> Diagnosis | None:
    designs = design if isinstance(design, DesignBatch) else (design,)
    if not any(item.status in ("infeasible", "reduced") for item in designs):
        return None
    asked = {key: request[key] for key in request.keys() - {"on_infeasible", "deadline_ms"}}
    try:
        return diagnose(channel, **asked, scenario=scenario, design=design, solve=solve)
    except DfrcError as error:  # The answer stands, even if a service has gone since.
        log.warning("The cause could not be found: %s", error)
        return None


def _service_fields(client: Client) -> dict[str, Any]:
    """The service's scenario, so that what is saved and plotted is what was designed for."""
    fields = client.info().get("scenario")
    if not isinstance(fields, dict):
        raise wire.ServiceError("the service's reply to info has no scenario")
    return {name: fields[name] for name in FIELDS if fields.get(name) is not None}


def _check_shape(args: argparse.Namespace, antennas: int | None, shape: tuple[int, ...]) -> None:
    try:
        check_channel_shape(shape)
        if antennas not in (None, shape[-1]):
            raise InputError(f"it has {shape[-1]} antennas, but the scenario has {antennas}")
    except InputError as error:
        raise type(error)(f"{error}; --select takes a part") from error
    if args.service is not None:
        wire.check_reply_size(shape)
    if args.out is not None:
        design_files.check_size(args.out, shape)


def _save(
    args: argparse.Namespace,
    design: Design | DesignBatch,
    scenario: Scenario,
    request: dict[str, Any],
) -> None:
    if args.out is not None:
        design_files.save_design(args.out, design, scenario, request)
    if args.plot is None:
        return
    from matplotlib.figure import Figure

    from dfrc.files.plots import draw_patterns

    designs = design if isinstance(design, DesignBatch) else (design,)
    covariances = [item.covariance for item in designs if item.covariance is not None]
    label = "Radar only" if args.method == "radar" else args.method.upper()
    if len(designs) > 1:
        label += f", mean of {len(covariances)}"
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    draw_patterns(axes, scenario, {label: np.asarray(sum(covariances)) / len(covariances)})
    axes.set_title(f"Transmit beam pattern: {_size(request)}")
    save_figure(figure, args.plot)


def _size(request: dict[str, Any]) -> str:
    users, antennas = request["channel"].shape[-2:]
    return f"{users} user{'s' * (users != 1)}, {antennas} antenna{'s' * (antennas != 1)}"


def _print_summary(design: Design | DesignBatch, request: dict[str, Any]) -> None:
    subject = f"{request['method']}, {_size(request)}"
    if isinstance(design, DesignBatch):
        counts = ", ".join(f"{n} {status}" for status, n in Counter(design.status).items())
        print(f"{subject}, a batch of {len(design)}: {counts}")
        _print_request(request)
        rows = [(str(index), *_batch_row(item)) for index, item in enumerate(design[:_ROWS_SHOWN])]
        _print_table([("index", "status", "radar loss", "least SINR (dB)", "backoff (dB)"), *rows])
        if len(design) > _ROWS_SHOWN:
            print(f"and {len(design) - _ROWS_SHOWN} more")
        return
    print(f"{subject}: {design.status} ({design.iterations} iterations, {design.solve_ms:.2f} ms)")
    _print_request(request)
    if design.sinr_db is None:
        return
    print(f"radar loss {design.radar_loss:.6g}")
    if design.backoff_db:
        print(f"every target lowered by {design.backoff_db:.2f} dB")
    if request["method"] != "radar":
        targets = np.broadcast_to(request["sinr_db"], design.sinr_db.shape)
        columns = [
            ["user", *map(str, range(len(targets)))],
            ["target (dB)", *(f"{value:.2f}" for value in targets)],
            ["SINR (dB)", *(f"{value:.2f}" for value in design.sinr_db)],
        ]
        if design.outage is not None:
            columns.append(["outage", *(f"{value:.2g}" for value in design.outage)])
        _print_table(list(zip(*columns, strict=True)))


def _print_request(request: dict[str, Any]) -> None:
    """The values as they were understood: "1,5" is two users' values, and "-90dBm" is 1e-12."""

    def listed(values: Any) -> str:
        each = " (one a user)" * (np.size(values) > 1)
        return ", ".join(f"{value:g}" for value in np.ravel(values)) + each

    if request["method"] == "radar":
        return
    noise = request["noise_power"]
    levels = ", ".join(f"{10 * math.log10(value):.1f}" for value in np.ravel(noise))
    print(f"target (dB): {listed(request['sinr_db'])}")
    print(f"noise power: {listed(noise)}, which is {levels} dB")
    if request["channel_error_power"] is not None:
        outage = request["outage"] or DEFAULT_OUTAGE
        print(f"channel error power: {listed(request['channel_error_power'])}; outage: {outage:g}")


def _batch_row(design: Design) -> tuple[str, ...]:
    if design.sinr_db is None:
        return design.status, "-", "-", "-"
    figures = f"{design.radar_loss:.6g}", f"{design.sinr_db.min():.2f}", f"{design.backoff_db:.2f}"
    return design.status, *figures


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.rjust, row, widths)))
