"""The radar's options, and its part of a calibration."""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from dfrc.core import checks
from dfrc.core.arrays import Complex, Real
from dfrc.core.errors import InputError
from dfrc_hil.hardware.radio import Radio
from dfrc_hil.link.calibration import DEAD_DB, Calibration, CalibrationError, warn_without_radar
from dfrc_hil.link.radar import background
from dfrc_hil.link.radar.chains import reciprocal_chains
from dfrc_hil.link.radar.looks import DEFAULT_BURSTS, Bursts, Processor, take_bursts
from dfrc_hil.link.radar.watch import Watch
from dfrc_hil.link.station import BaseStation, Wiring, settings_of
from dfrc_hil.sensing import BlindError, blindness
from dfrc_hil.sensing.detection import BLOCK_FALSE_ALARM, check_false_alarm

log = logging.getLogger(__name__)

MAX_BURSTS = 256
# More than a round's, so that the empty room's own noise costs little.
_CALIBRATION_BURSTS = 2 * DEFAULT_BURSTS


def add_sensing_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the radar").add_argument
    add("--follow", action="store_true", help="point the beams at the radar's tracks")
    add("--background", metavar="FILE", help="the empty room, so that still targets show")
    add("--bursts", type=int, metavar="N", help=f"in each round (default: {DEFAULT_BURSTS})")
    text = f"that a round without a target reports one (default: {BLOCK_FALSE_ALARM:g})"
    add("--false-alarm", type=float, metavar="CHANCE", help=text)


def make_radar(args: argparse.Namespace, wiring: Wiring) -> Watch:
    """Checked before anything is sent."""
    for name in ("follow", "background", "bursts", "false_alarm"):
        if not wiring.radar and getattr(args, name) not in (None, False):
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} needs radar elements; name their RX ports with --radar-ports")
    if args.bursts is not None:
        checks.count("--bursts", args.bursts, blindness.MIN_BURSTS, MAX_BURSTS)
    if args.false_alarm is not None:
        check_false_alarm("--false-alarm", args.false_alarm)
    return Watch(
        follow=args.follow,
        background=None if args.background is None else background.load_background(args.background),
        bursts=args.bursts,
        false_alarm=args.false_alarm,
        headroom_db=args.headroom_db,
    )


def claim_background(args: argparse.Namespace, wiring: Wiring, calibration_path: Path) -> None:
    if args.background is None:
        return
    if not wiring.radar:
        raise InputError(
            "--background needs radar elements; name their RX ports with --radar-ports"
        )
    if background.FORMAT.claim(args.background).resolve() == calibration_path.resolve():
        raise InputError("--background and --calibration name the same file")


def with_radar_chains(
    result: Calibration, stored: Calibration | None, station: BaseStation
) -> Calibration:
    """Where no lone reflector gave the RX chains, measure them on the room, or keep the old ones.

    Args:
        station: Corrected by `result`.
    """
    ports, radio = tuple(station.wiring.radar), station.radio
    if result.radar_ports == ports:
        return _if_all_alive(result)
    if chains := reciprocal_chains(_all_round(station), len(ports), settings_of(radio).rate_hz):
        return _if_all_alive(_with_rx(result, ports, *chains))
    is_valid = stored and isinstance(radio, Radio) and not stored.why_void(radio, len(ports))
    if stored and is_valid and (stored.radar_ports, stored.probe_deg) == (ports, result.probe_deg):
        log.warning("The echoes do not give the radar's RX chains, so their last values are kept.")
        return _with_rx(result, ports, stored.rx_chains, stored.rx_delays_s, stored.rx_ripple)
    return warn_without_radar(result, station)


def _with_rx(
    result: Calibration,
    ports: tuple[int, ...],
    gains: Complex,
    delays_s: Real | None = None,
    ripple: Complex | None = None,
) -> Calibration:
    return replace(
        result, radar_ports=ports, rx_chains=gains, rx_delays_s=delays_s, rx_ripple=ripple
    )


def _if_all_alive(result: Calibration) -> Calibration:
    sizes = np.abs(result.rx_chains)
    dead = np.array(result.radar_ports)[sizes < sizes.max() * 10 ** (DEAD_DB / 20)]
    if not dead.size:
        return result
    log.warning(
        "RX port %s hardly hears the echoes, so the radar's RX chains are not calibrated; check "
        "its cable, and that --radar-ports names the elements.",
        ", ".join(map(str, dead)),
    )
    return _with_rx(result, (), result.rx_chains[:0])


def save_background(
    args: argparse.Namespace, station: BaseStation, calibration: Calibration
) -> None:
    try:
        processor, bursts = Processor.of(station, calibration), _all_round(station)
        # So that noise alone never passes for someone in the room.
        moving = processor.targets(bursts, 1e-9, None)
        room = processor.empty_room(bursts)
    except BlindError as error:
        outcome = "the calibration is saved, but no background"
        raise CalibrationError(f"{outcome}, since the radar cannot see: {error}") from error
    if moving:
        log.warning(
            "The room is not empty: something moves at %.0f degrees and %.1f m. It may show as a "
            "still target there.",
            *(moving[0].angle_deg, moving[0].range_m),
        )
    made_under = background.conditions(station, calibration, args.headroom_db)
    background.save_background(args.background, room, made_under)


def _all_round(station: BaseStation) -> Bursts:
    """With every antenna sending a code of its own, so that all directions are lit."""
    antennas = station.scenario.antennas
    each = np.eye(antennas, dtype=np.complex128) / np.sqrt(antennas)
    try:
        sent = station.illuminate(each[:, :0], each)
        return take_bursts(station, sent, _CALIBRATION_BURSTS, "calibration burst")
    finally:
        station.radio.mute()
