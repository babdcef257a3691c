"""From a connected radio to a station, corrected by its stored calibration."""

import argparse
import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path

from dfrc import Scenario
from dfrc_hil.commands.options.radio import is_ofdm, settings
from dfrc_hil.hardware.interface import Receiver
from dfrc_hil.hardware.radio import Radio
from dfrc_hil.link import calibration_files
from dfrc_hil.link.calibration import Calibration
from dfrc_hil.link.station import Station, Wiring, check_fit
from dfrc_hil.link.wideband.calibration import warn_if_spoilt
from dfrc_hil.link.wideband.station import OfdmStation

log = logging.getLogger(__name__)


def calibration_path(args: argparse.Namespace, radio: Radio) -> Path:
    given = args.calibration
    return calibration_files.default_path(radio) if given is None else Path(given)


def start(
    args: argparse.Namespace,
    radio: Radio,
    scenario: Scenario,
    wiring: Wiring,
    user_radios: Sequence[Receiver] = (),
) -> tuple[Station | OfdmStation, Calibration | None]:
    """Configure the radios, and correct the array by its calibration if that still holds."""
    check_fit(radio, scenario, wiring, len(user_radios))
    stored = stored_calibration(args, radio, must_exist=args.calibration is not None)
    for each in (*user_radios, radio):
        each.configure(settings(args))
    if stored is None:
        warn_uncalibrated("this radio has no calibration")
    elif cause := stored.why_void(radio, scenario.antennas):
        warn_uncalibrated(f"the calibration is void, as {cause}")
        stored = None
    else:
        warn_if_spoilt(stored)
        if stored.probe_port not in wiring.radar:
            wiring = dataclasses.replace(wiring, probe=stored.probe_port)
    if not is_ofdm(args):
        chains = None if stored is None else stored.tx_chains
        return Station(radio, scenario, wiring, chains, args.headroom_db), stored
    if stored is not None and stored.tx_delays_s is None:
        log.warning(
            "The calibration has no delays, so it holds only near the carrier; "
            "run dfrc calibrate with --waveform ofdm."
        )
    station = OfdmStation(
        radio, scenario, wiring, stored, args.headroom_db, user_radios=user_radios
    )
    return station, stored


def stored_calibration(
    args: argparse.Namespace, radio: Radio, must_exist: bool = False
) -> Calibration | None:
    """Load it, void or not, and tell the radio to keep the tuning that it describes."""
    path = (
        calibration_files.stored_path(radio) if args.calibration is None else Path(args.calibration)
    )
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
