"""From a connected radio to a station, corrected by its stored calibration."""

import argparse
import dataclasses
import logging
from pathlib import Path

from dfrc import Scenario
from dfrc_hil.commands.options.radio import settings
from dfrc_hil.hardware.radio import Radio
from dfrc_hil.link import calibration_files
from dfrc_hil.link.calibration import Calibration
from dfrc_hil.link.station import Station, Wiring, check_fit

log = logging.getLogger(__name__)


def calibration_path(args: argparse.Namespace, radio: Radio) -> Path:
    given = args.calibration
    return calibration_files.default_path(radio) if given is None else Path(given)


def start(
    args: argparse.Namespace, radio: Radio, scenario: Scenario, wiring: Wiring
) -> tuple[Station, Calibration | None]:
    """Configure the radio, and correct it by its calibration if that still holds."""
    check_fit(radio, scenario, wiring)
    stored = stored_calibration(args, radio, must_exist=args.calibration is not None)
    radio.configure(settings(args))
    if stored is None:
        warn_uncalibrated("this radio has no calibration")
    elif cause := stored.why_void(radio, scenario.antennas):
        warn_uncalibrated(f"the calibration is void, as {cause}")
    else:
        if stored.probe_port not in wiring.radar:
            wiring = dataclasses.replace(wiring, probe=stored.probe_port)
        return Station(radio, scenario, wiring, stored.tx_chains, args.headroom_db), stored
    return Station(radio, scenario, wiring, None, args.headroom_db), None


def stored_calibration(
    args: argparse.Namespace, radio: Radio, must_exist: bool = False
) -> Calibration | None:
    """Load it, void or not, and tell the radio to keep the tuning that it describes."""
    path = calibration_path(args, radio)
    if not must_exist and not path.exists():
        return None
    stored = calibration_files.load_calibration(path)
    radio.kept_stamp = stored.stamp
    return stored


def warn_uncalibrated(why: str) -> None:
    log.warning(
        "Uncalibrated: %s. The links work, but the beam pattern is not the designed one; "
        "run dfrc calibrate with the same settings.",
        why,
    )
