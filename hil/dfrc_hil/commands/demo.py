"""See it all work: a service, its client, and ten antennas in simulated air."""

import argparse
import dataclasses
import sys
from functools import partial

from dfrc import Client, Scenario
from dfrc.commands.options import numbers
from dfrc.core import checks
from dfrc.net.service import Service
from dfrc_hil.commands import options
from dfrc_hil.commands.loop import add_output_options, check_outputs, run_rounds
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link.calibration import calibrate
from dfrc_hil.link.connect import SIMULATED, open_radio
from dfrc_hil.link.loop import Loop
from dfrc_hil.link.station import Station, Wiring
from dfrc_hil.phy.frames import FrameMaker
from dfrc_hil.simulator import Scene

_FREQ_HZ = 2.4e9
# The paper's ratio of transmitted power to noise.
_SNR_DB = 20.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--users", type=int, default=4, metavar="K", help="1 to 10 (default: %(default)s)")
    add(
        "--sinr-db",
        type=numbers,
        default=options.DEFAULT_SINR_DB,
        metavar="DB",
        help="the target: one number, or one a user (default: %(default)g)",
    )
    options.add_infeasible_option(parser)
    add("--seed", type=int, default=0, metavar="N", help="of the scene (default: %(default)s)")
    add_output_options(parser, "demo", rounds=5)
    add("--json", action="store_true", help="print one JSON document")
    parser.set_defaults(method=None, outage=None)


@options.command
def run(args: argparse.Namespace) -> int:
    check_outputs(args)
    scenario = Scenario()
    users = checks.count("--users", args.users, 1, scenario.antennas)
    request = options.request_options(args, users)
    scene = Scene(seed=args.seed, snr_db=_SNR_DB)
    with (
        Service(workers=1) as service,
        Client(service.endpoint) as client,
        open_radio(SIMULATED, scene) as radio,
    ):
        angles = ", ".join(f"{angle:g}" for angle in scenario.targets_deg)
        print(
            f"{scenario.antennas} simulated antennas serve {users} user{'s' * (users > 1)} and "
            f"light targets at {angles} degrees.\nPrecoders come from a service at "
            f"{service.endpoint}.",
            file=sys.stderr if args.json else sys.stdout,
        )
        radio.configure(Settings(_FREQ_HZ))
        wiring = Wiring((), options.labelled(radio, "probe")[0], options.labelled(radio, "radar"))
        calibration = calibrate(Station(radio, scenario, wiring))
        wiring = dataclasses.replace(wiring, users=options.labelled(radio, "user")[:users])
        station = Station(radio, scenario, wiring, calibration.tx_chains)
        ask = partial(client.design, **request)
        loop = Loop(station, ask, FrameMaker(scenario.antennas), calibration)
        return run_rounds(args, loop, request, radio)
