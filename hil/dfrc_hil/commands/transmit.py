"""Transmit x[n] from a stored or a fresh design, cyclically or as a stream."""

import argparse
import logging
import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from dfrc import Design, Scenario
from dfrc.core import checks
from dfrc.core.arrays import Complex
from dfrc.core.errors import DfrcError, InputError
from dfrc.files import jsonable
from dfrc.files.design_files import load_design
from dfrc_hil.commands import options
from dfrc_hil.hardware.dac import Levels
from dfrc_hil.hardware.interrupts import Interrupted
from dfrc_hil.link import results
from dfrc_hil.link.calibration import CONTRADICTED
from dfrc_hil.link.loop import design_arguments
from dfrc_hil.link.recording import Recorder
from dfrc_hil.link.station import Wiring
from dfrc_hil.link.transmission import Transmission
from dfrc_hil.phy.frames import unit_power

log = logging.getLogger(__name__)

# Options of a fresh design that a stored one, or one for the radar alone, would ignore.
_LINK_OPTIONS = ("sinr_db", "method", "on_infeasible", "outage")
_FRESH_OPTIONS = (*_LINK_OPTIONS, "users", "user_ports", "scenario", "antennas", "service")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_radio_options(parser)
    add = parser.add_argument
    add("--design", metavar="FILE", help="what dfrc design --out wrote; a stream follows changes")
    add("--stream", action="store_true", help="send new frames all the time (default: repeat one)")
    add("--duration", type=float, metavar="SECONDS", help="default: until interrupted")
    add("--record", metavar="NAME", help="write the DAC's samples as SigMF")
    options.add_link_options(parser, "none, for the radar alone")


class DesignFile:
    """Gives the precoder in a file, which is read again whenever it has changed."""

    def __init__(self, path: str) -> None:
        self._path = Path(path)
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
        if not isinstance(design, Design):
            raise InputError(f"{self._path} holds a batch; a frame takes one design")
        precoder = unit_power(design, scenario.total_power)
        shares = (np.abs(np.hstack(precoder)) ** 2).sum(axis=1)
        even = scenario.power_constraint == "per_antenna"
        if not np.allclose(shares * len(shares) if even else shares.sum(), 1, rtol=1e-3):
            raise InputError(f"the precoder in {self._path} does not have its scenario's power")
        return scenario, precoder

    def __call__(self) -> tuple[Complex, Complex]:
        if (version := self._look()) != self._version:
            self._version = version
            try:
                self._replace()
            except InputError as error:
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
        if getattr(args, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} {why}")


@options.command
def run(args: argparse.Namespace) -> int:
    duration_s = math.inf if args.duration is None else checks.positive("--duration", args.duration)
    sounded = args.users is not None or args.user_ports is not None
    if args.design is not None:
        _refuse(args, _FRESH_OPTIONS, "cannot go with --design, which is made already")
    elif not sounded:
        _refuse(args, (*_LINK_OPTIONS, "payload"), "needs --users")
    stored = None if args.design is None else DesignFile(args.design)
    with ExitStack() as stack:
        if stored is None:
            client, fields = options.connect_service(args, stack)
        else:
            fields = stored.scenario.to_dict()
        radio, scenario = options.connect_radio(args, stack, fields)
        users = options.user_ports(args, radio, 1) if sounded else []
        request = options.request_options(args, len(users)) if sounded else {"method": "radar"}
        maker, payload = options.frame_maker(args, scenario.antennas)
        if not args.stream and len(payload or b"") > maker.capacity:
            raise InputError(f"one frame holds {maker.capacity} bytes of payload; add --stream")
        recorder = None if args.record is None else Recorder(args.record)
        station, calibration = options.start(args, radio, scenario, Wiring(users))
        sounding = station.sound() if station.wiring.ports else None
        if sounding and calibration and calibration.contradicted(station, sounding):
            options.warn_uncalibrated(CONTRADICTED)
            calibration = None
        if stored is None:
            if sounding and users:
                request |= design_arguments(sounding.estimate(users), scenario.total_power)
            fresh = _precoder(client.design(**request, scenario=scenario), scenario)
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


def _precoder(design: Design, scenario: Scenario) -> tuple[Complex, Complex]:
    if design.w_comm is None:
        advice = "; lower --sinr-db, or add --on-infeasible reduce" * (
            design.status == "infeasible"
        )
        raise DfrcError(f"there is no precoder to send: the status is {design.status}{advice}")
    return unit_power(design, scenario.total_power)


def _transmit(transmission: Transmission, stream: bool, duration_s: float) -> int:
    try:
        (transmission.stream if stream else transmission.repeat)(duration_s)
    except Interrupted as signal:
        # Without a duration, a signal is the ordinary way to end.
        return 0 if duration_s == math.inf else signal.exit_code
    return 0
