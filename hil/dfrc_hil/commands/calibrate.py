"""Measure the gains and phases of a radio's chains against a probe at a known angle."""

import argparse
from contextlib import ExitStack, suppress

import numpy as np

from dfrc.core import checks
from dfrc.core.errors import InputError
from dfrc.files import jsonable
from dfrc_hil.commands import options
from dfrc_hil.commands.options import radar
from dfrc_hil.hardware.radio import Radio
from dfrc_hil.link import calibration_files
from dfrc_hil.link.calibration import Calibration, calibrate, check_ports
from dfrc_hil.link.connect import open_receiver
from dfrc_hil.link.station import Station, Wiring, check_fit
from dfrc_hil.link.wideband.calibration import SPOILT_DB
from dfrc_hil.link.wideband.calibration import calibrate as calibrate_band
from dfrc_hil.link.wideband.station import OfdmStation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_radio_options(parser)
    add = parser.add_argument
    add("--probe-port", type=int, metavar="PORT", help="the probe's RX port (default: the last)")
    add("--probe-uri", metavar="URI", help="or the probe's own radio, which only listens (OFDM)")
    add("--probe-deg", type=float, default=0.0, metavar="DEG", help="its angle (default: 0)")
    options.add_radar_option(parser)
    add("--background", metavar="FILE", help="also store the room, empty, for dfrc loop")
    add(
        "--check-ports",
        action="store_true",
        help="only check that each TX port is the one cabled to the RX port of its number",
    )


@options.command
def run(args: argparse.Namespace) -> int:
    checks.number("--probe-deg", args.probe_deg, -90, 90)
    if args.probe_uri is not None and (args.probe_port is not None or args.check_ports):
        raise InputError("--probe-uri cannot go with --probe-port or --check-ports")
    with ExitStack() as stack:
        radio, scenario = options.connect_radio(args, stack)
        path = options.calibration_path(args, radio)
        probe_radio = None
        if args.check_ports:
            wiring = Wiring(users=range(scenario.antennas))
        else:
            calibration_files.FORMAT.claim(path)
            if args.probe_uri is not None:
                probe_radio = stack.enter_context(open_receiver(args.probe_uri, radio, "the probe"))
                stack.callback(radio.close)
            probe = None if probe_radio else _probe_port(args, radio)
            wiring = Wiring(probe=probe, radar=options.radar_ports(args, radio, scenario))
        check_fit(radio, scenario, wiring)
        radar.claim_background(args, wiring, path)
        # If this run fails, the calibration before it stays good. A damaged one is just replaced.
        stored = None
        with suppress(InputError):
            stored = options.stored_calibration(args, radio)
        if probe_radio is not None:
            probe_radio.configure(options.settings(args))
        radio.configure(options.settings(args))
        if args.check_ports:
            check_ports(Station(radio, scenario, wiring, None, args.headroom_db))
            done = "Each TX port reaches the RX port of its number."
            print(jsonable.dumps({"status": "ok"}) if args.json else done)
            return 0
        station: Station | OfdmStation
        if options.is_ofdm(args):
            station = OfdmStation(
                radio, scenario, wiring, None, args.headroom_db, probe_radio=probe_radio
            )
            result = calibrate_band(station, args.probe_deg, warn=False)
        else:
            station = Station(radio, scenario, wiring, None, args.headroom_db)
            result = calibrate(station, args.probe_deg, warn=False)
        if wiring.radar:
            station = (
                OfdmStation(radio, scenario, wiring, result, args.headroom_db)
                if options.is_ofdm(args)
                else Station(radio, scenario, wiring, result.tx_chains, args.headroom_db)
            )
            result = radar.with_radar_chains(result, stored, station)
        calibration_files.save_calibration(path, result)
        if args.background is not None:
            radar.save_background(args, station, result)
    if args.json:
        fields = calibration_files.FORMAT.mark(calibration_files.to_fields(result))
        background = {} if args.background is None else {"background": args.background}
        print(jsonable.dumps(fields | {"file": path} | background))
    else:
        _print_chains(result)
        print(f"Saved {path}. It holds until the radio is retuned or restarted.")
        if args.background is not None:
            print(
                f"Saved {args.background}. It holds with this calibration, until furniture moves."
            )
    return 0


def _probe_port(args: argparse.Namespace, radio: Radio) -> int:
    given: int | None = args.probe_port
    last = [radio.board.rx_ports - 1, *options.labelled(radio, "probe")][-1]
    return last if given is None else given


def _print_chains(result: Calibration) -> None:
    wideband = result.tx_delays_s is not None
    print("  port  gain (dB)  phase (degrees)" + "  delay (ns)" * wideband)
    for side, ports, gains, delays_s in (
        ("TX", range(len(result.tx_chains)), result.tx_chains, result.tx_delays_s),
        ("RX", result.radar_ports, result.rx_chains, result.rx_delays_s),
    ):
        for index, (port, gain) in enumerate(zip(ports, gains, strict=True)):
            name, size_db = f"{side} {port}", 20 * np.log10(abs(gain))
            delay = "" if delays_s is None else f"  {1e9 * delays_s[index]:z10.1f}"
            print(f"{name:>6}  {size_db:z9.2f}  {np.angle(gain, deg=True):z15.1f}{delay}")
    if result.ripple_db is not None:
        print(f"Ripple over the band: {result.ripple_db:.1f} dB (clean: under {SPOILT_DB:g}).")
