"""Measure the gains and phases of a radio's chains against a probe at a known angle."""

import argparse
from contextlib import ExitStack, suppress

import numpy as np

from dfrc.core import checks
from dfrc.core.errors import InputError
from dfrc.files import jsonable
from dfrc_hil.commands import options
from dfrc_hil.link import calibration_files
from dfrc_hil.link.calibration import Calibration, calibrate, check_ports
from dfrc_hil.link.station import Station, Wiring


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_radio_options(parser)
    add = parser.add_argument
    add("--probe-port", type=int, metavar="PORT", help="the probe's RX port (default: the last)")
    add("--probe-deg", type=float, default=0.0, metavar="DEG", help="its angle (default: 0)")
    options.add_radar_option(parser)
    add(
        "--check-ports",
        action="store_true",
        help="only check that each TX port is the one cabled to the RX port of its number",
    )


@options.command
def run(args: argparse.Namespace) -> int:
    checks.number("--probe-deg", args.probe_deg, -90, 90)
    with ExitStack() as stack:
        radio, scenario = options.connect_radio(args, stack)
        path = options.calibration_path(args, radio)
        if args.check_ports:
            wiring = Wiring(users=range(scenario.antennas))
        else:
            calibration_files.FORMAT.claim(path)
            probe = [radio.board.rx_ports - 1, *options.labelled(radio, "probe")][-1]
            probe = probe if args.probe_port is None else args.probe_port
            wiring = Wiring(probe=probe, radar=options.radar_ports(args, radio, scenario))
        station = Station(radio, scenario, wiring, None, args.headroom_db)
        # If this run fails, the calibration before it stays good. A damaged one is just replaced.
        with suppress(InputError):
            options.stored_calibration(args, radio)
        radio.configure(options.settings(args))
        if args.check_ports:
            check_ports(station)
            done = "Each TX port reaches the RX port of its number."
            print(jsonable.dumps({"status": "ok"}) if args.json else done)
            return 0
        result = calibrate(station, args.probe_deg)
        calibration_files.save_calibration(path, result)
    if args.json:
        fields = calibration_files.FORMAT.mark(calibration_files.to_fields(result))
        print(jsonable.dumps(fields | {"file": path}))
    else:
        _print_chains(result)
        print(f"Saved {path}. It holds until the radio is retuned or restarted.")
    return 0


def _print_chains(result: Calibration) -> None:
    rows = [(f"TX {port}", gain) for port, gain in enumerate(result.tx_chains)]
    rows += [
        (f"RX {p}", gain) for p, gain in zip(result.radar_ports, result.rx_chains, strict=True)
    ]
    print("  port  gain (dB)  phase (degrees)")
    for name, gain in rows:
        print(f"{name:>6}  {20 * np.log10(abs(gain)):z9.2f}  {np.angle(gain, deg=True):z15.1f}")
