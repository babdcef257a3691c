"""Transmit x[n] from a stored or a fresh design, cyclically or as a stream."""

import argparse
import logging
import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dfrc import Client, Design, DesignBatch, Precoder, Scenario
from dfrc.core import checks
from dfrc.core.arrays import Complex
from dfrc.core.errors import DfrcError, InputError
from dfrc.files import jsonable
from dfrc.files.design_files import load_design
from dfrc_hil.commands import options
from dfrc_hil.hardware.dac import Levels
from dfrc_hil.hardware.interrupts import Interrupted
from dfrc_hil.link import results
from dfrc_hil.link.calibration import CONTRADICTED, Calibration
from dfrc_hil.link.hooks import explain
from dfrc_hil.link.loop import design_arguments
from dfrc_hil.link.recording import Recorder
from dfrc_hil.link.station import Station, Wiring
from dfrc_hil.link.transmission import Maker, Transmission, frames_per_cycle
from dfrc_hil.link.wideband.calibration import contradicted
from dfrc_hil.link.wideband.precoding import BandPrecoder, band_status
from dfrc_hil.link.wideband.station import OfdmStation
from dfrc_hil.phy.frames import unit_power
from dfrc_hil.phy.ofdm import frames as ofdm
from dfrc_hil.phy.ofdm.numerology import at_rate
from dfrc_hil.phy.ofdm.receiver import estimate_channel
from dfrc_hil.phy.receiver import ChannelEstimate

log = logging.getLogger(__name__)

# Options of a fresh design that a stored one, or one for the radar alone, would ignore.
_LINK_OPTIONS = ("sinr_db", "method", "on_infeasible", "outage")
_FRESH_OPTIONS = (
    *_LINK_OPTIONS,
    "users",
    "user_ports",
    "user_uri",
    "scenario",
    "antennas",
    "service",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_radio_options(parser)
    add = parser.add_argument
    add("--design", metavar="FILE", help="what dfrc design --out wrote; a stream follows changes")
    add("--stream", action="store_true", help="send new frames all the time (default: repeat one)")
    add("--duration", type=float, metavar="SECONDS", help="default: until interrupted")
    add("--record", metavar="NAME", help="write the DAC's samples as SigMF")
    options.add_link_options(parser, "none, for the radar alone")


class DesignFile:
    """Gives the precoder in a file, which is read again whenever it has changed.

    Args:
        blocks: The resource blocks of OFDM, for which the file may hold a batch.
    """

    def __init__(self, path: str, blocks: int | None = None) -> None:
        self._path, self._blocks = Path(path), blocks
        self._version = self._look()
        self.scenario, self._precoder = self._read()
        self.changes = 0

    def _look(self) -> tuple[int, int, int] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns, status.st_size

    def _read(self) -> tuple[Scenario, tuple[Complex, Complex]]:
        design, scenario = load_design(self._path)
        if not isinstance(design, Design) and len(design) != self._blocks:
            wanted = f", or one for each of its {self._blocks} resource blocks" * bool(self._blocks)
            raise InputError(
                f"{self._path} holds a batch of {len(design)}; a frame takes one design{wanted}"
            )
        if status := _lacking(design):
            raise InputError(f"the design in {self._path} has no precoder; its status is {status}")
        precoder = _precoder(design, scenario, lambda: Precoder(scenario).design(method="radar"))
        shares = (np.abs(np.concatenate(precoder, axis=-1)) ** 2).sum(axis=-1)
        even = scenario.power_constraint == "per_antenna"
        if not np.allclose(shares * scenario.antennas if even else shares.sum(-1), 1, rtol=1e-3):
            raise InputError(f"the precoder in {self._path} does not have its scenario's power")
        return scenario, precoder

    def __call__(self) -> tuple[Complex, Complex]:
        if (version := self._look()) != self._version:
            self._version = version
            try:
                self._replace()
            except DfrcError as error:
                log.warning("Keeping the last good precoder: %s.", error)
        return self._precoder

    def _replace(self) -> None:
        scenario, precoder = self._read()
        for name in ("antennas", "power_constraint"):
            if getattr(scenario, name) != getattr(self.scenario, name):
                raise InputError(f"the new design in {self._path} differs in its {name}")
        self._precoder = precoder
        self.changes += 1
        log.info("Took the new precoder in %s.", self._path)


def _refuse(args: argparse.Namespace, names: tuple[str, ...], why: str) -> None:
    for name in names:
        if getattr(args, name) not in (None, []):
            raise InputError(f"--{name.replace('_', '-')} {why}")


@options.command
def run(args: argparse.Namespace) -> int:
    duration_s = math.inf if args.duration is None else checks.positive("--duration", args.duration)
    sounded = args.users is not None or args.user_ports is not None or bool(args.user_uri)
    if args.design is not None:
        _refuse(args, _FRESH_OPTIONS, "cannot go with --design, which is made already")
    elif not sounded:
        _refuse(args, (*_LINK_OPTIONS, "payload"), "needs --users")
    blocks = at_rate(options.settings(args).rate_hz).blocks if options.is_ofdm(args) else None
    stored = None if args.design is None else DesignFile(args.design, blocks)
    with ExitStack() as stack:
        if stored is None:
            client, fields = options.connect_service(args, stack)
        else:
            fields = stored.scenario.to_dict()
        radio, scenario = options.connect_radio(args, stack, fields)
        ports = options.user_ports(args, radio, 1) if sounded else []
        users = len(args.user_uri) + len(ports)
        request = options.request_options(args, users) if sounded else {"method": "radar"}
        maker, payload = options.frame_maker(args, scenario.antennas)
        if not args.stream:
            _check_room(payload, maker, None if stored is None else stored()[0])
        recorder = None if args.record is None else Recorder(args.record)
        user_radios = options.connect_users(args.user_uri, radio, stack)
        stack.callback(radio.close)
        station, calibration = options.start(args, radio, scenario, Wiring(ports), user_radios)
        estimate, void = _sound(station, calibration)
        if void:
            options.warn_uncalibrated(CONTRADICTED)
            calibration = None
        if stored is None:
            if estimate is not None:
                request |= design_arguments(estimate, scenario.total_power)
            fresh = _fresh_precoder(client, request, scenario)
            if not args.stream:
                _check_room(payload, maker, fresh[0])
        if recorder is not None:
            stack.enter_context(recorder.open(radio, "tx", range(scenario.antennas)))
        station.packer.levels = Levels()
        transmission = Transmission(station, maker, stored or (lambda: fresh), recorder)
        code = _transmit(transmission, args.stream, duration_s)
        radio.close()
    summary: dict[str, Any] = results.describe(station) | {
        "mode": "stream" if args.stream else "cyclic",
        "calibrated": calibration is not None,
        "frames": transmission.frames,
        "precoder_changes": 0 if stored is None else stored.changes,
    }
    print(jsonable.dumps(summary) if args.json else results.signal_summary(station))
    return code


def _check_room(payload: bytes | None, maker: Maker, w_comm: Complex | None) -> None:
    """A buffer that repeats must hold all of the payload. Faded blocks hold none of it."""
    capacity = maker.capacity
    if isinstance(maker, ofdm.FrameMaker) and w_comm is not None and w_comm.ndim == 3:
        capacity = maker.capacity_of(int(w_comm.any(axis=(1, 2)).sum()))
    frames = frames_per_cycle(maker)
    if len(payload or b"") > frames * capacity:
        holds = "one frame holds" if frames == 1 else f"{frames} slots hold"
        raise InputError(f"{holds} {frames * capacity} bytes of payload; add --stream")


def _sound(
    station: Station | OfdmStation, calibration: Calibration | None
) -> tuple[ChannelEstimate | None, bool]:
    """The users' channel if there are any, and whether the probe contradicts the calibration."""
    if not station.users and station.wiring.probe is None:
        return None, False
    if isinstance(station, Station):
        capture = station.sound()
        estimate = capture.estimate(station.wiring.users) if station.users else None
        return estimate, calibration is not None and calibration.contradicted(station, capture)
    hearing = station.sound()
    band = estimate_channel([heard.receive() for heard in hearing.users], station.sounding.layout)
    band = replace(band, error_power=band.error_power + band.spread_power())
    void = calibration is not None and contradicted(calibration, station, hearing)
    return band if station.users else None, void


def _lacking(design: Design | DesignBatch) -> str | None:
    """Its status, if it has no precoder at all."""
    if isinstance(design, Design):
        return design.status if design.w_comm is None else None
    return band_status(design) if all(each.w_comm is None for each in design) else None


def _fresh_precoder(
    client: Client, request: dict[str, Any], scenario: Scenario
) -> tuple[Complex, Complex]:
    design = client.design(**request, scenario=scenario)
    if status := _lacking(design):
        if status == "infeasible":
            log.warning("%s", explain(request, scenario))
        advice = options.advice(status, request)
        raise DfrcError(f"there is no precoder to send: the status is {status}{advice}")
    return _precoder(design, scenario, lambda: client.design(method="radar", scenario=scenario))


def _precoder(
    design: Design | DesignBatch, scenario: Scenario, radar_alone: Callable[[], Design]
) -> tuple[Complex, Complex]:
    """Of unit power. The blocks that have none get the design that `radar_alone` gives."""
    if isinstance(design, Design):
        return unit_power(design, scenario.total_power)
    if missing := sum(each.w_comm is None for each in design):
        log.warning("%d of %d resource blocks carry the radar alone.", missing, len(design))
    band = BandPrecoder.of(design, scenario.total_power, radar_alone)
    return band.w_comm, band.w_radar


def _transmit(transmission: Transmission, stream: bool, duration_s: float) -> int:
    try:
        (transmission.stream if stream else transmission.repeat)(duration_s)
    except Interrupted as signal:
        # Without a duration, a signal is the ordinary way to end.
        return 0 if duration_s == math.inf else signal.exit_code
    return 0
