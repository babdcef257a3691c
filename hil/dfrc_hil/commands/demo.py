"""See it all work: a service, its client, and ten antennas in simulated air."""

import argparse
import sys
from contextlib import ExitStack
from dataclasses import replace

from dfrc import Client, Scenario
from dfrc.commands.options import numbers
from dfrc.core import checks
from dfrc.net.service import Service
from dfrc_hil import view
from dfrc_hil.commands import options
from dfrc_hil.commands.loop import add_output_options, check_outputs, make_loop, run_rounds
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link.calibration import Calibration, calibrate
from dfrc_hil.link.connect import SIMULATED, open_radio, open_receiver
from dfrc_hil.link.radar.watch import Watch
from dfrc_hil.link.station import BaseStation, Station, Wiring
from dfrc_hil.link.transmission import Maker
from dfrc_hil.link.wideband.calibration import calibrate as calibrate_band
from dfrc_hil.link.wideband.station import OfdmStation
from dfrc_hil.phy.frames import FrameMaker
from dfrc_hil.phy.ofdm import frames as ofdm
from dfrc_hil.phy.ofdm.numerology import DEFAULT_RATE_HZ
from dfrc_hil.simulator import ROOM, Scene, Target

_FREQ_HZ = 2.4e9
# The paper's ratio of transmitted power to noise.
_SNR_DB = 20.0
# Half the loop's own number: these echoes are strong, and simulating them takes most of a round.
_BURSTS = 8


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
    options.add_waveform_option(add)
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
    with view.open_page(args) as page, ExitStack() as stack:
        service = stack.enter_context(Service(workers=1))
        client = stack.enter_context(Client(service.endpoint))
        angles = ", ".join(f"{angle:g}" for angle in scenario.targets_deg)
        place = " on their own radios in a room," * options.is_ofdm(args)
        then = " Then the beams follow two walkers." * options.is_ofdm(args)
        print(
            f"{scenario.antennas} simulated antennas serve {users} user{'s' * (users > 1)}{place} "
            f"and light targets at {angles} degrees.{then}\nPrecoders come from a service at "
            f"{service.endpoint}.",
            file=sys.stderr if args.json else sys.stdout,
        )
        set_up = _room if options.is_ofdm(args) else _clean_air
        station, maker, calibration = set_up(scenario, users, args.seed, stack)
        radar = Watch(follow=True, bursts=_BURSTS) if options.is_ofdm(args) else Watch()
        loop = make_loop(station, client, request, maker, calibration, radar)
        return run_rounds(args, loop, request, stack.pop_all(), page)


def _clean_air(
    scenario: Scenario, users: int, seed: int, stack: ExitStack
) -> tuple[BaseStation, Maker, Calibration]:
    radio = stack.enter_context(open_radio(SIMULATED, Scene(seed=seed, snr_db=_SNR_DB)))
    radio.configure(Settings(_FREQ_HZ))
    wiring = Wiring((), options.labelled(radio, "probe")[0], options.labelled(radio, "radar"))
    calibration = calibrate(Station(radio, scenario, wiring))
    wiring = replace(wiring, users=options.labelled(radio, "user")[:users])
    station = Station(radio, scenario, wiring, calibration.tx_chains)
    return station, FrameMaker(scenario.antennas), calibration


def _room(
    scenario: Scenario, users: int, seed: int, stack: ExitStack
) -> tuple[BaseStation, Maker, Calibration]:
    """The array is calibrated in the open, against one reflector, and then carried indoors."""
    antennas, settings = scenario.antennas, Settings(_FREQ_HZ, DEFAULT_RATE_HZ)
    room = replace(ROOM, seed=seed, antennas=antennas, ports=["radar"] * antennas)
    wiring = Wiring(radar=list(range(antennas)))
    outside = replace(room, leakage_db=None, clutter_db=None, targets=[Target(0, range_m=4)])
    with (
        open_radio(SIMULATED, outside) as radio,
        open_receiver(SIMULATED + "probe", radio, "the probe") as probe,
    ):
        probe.configure(settings)
        radio.configure(settings)
        calibration = calibrate_band(OfdmStation(radio, scenario, wiring, probe_radio=probe))
    radio = stack.enter_context(open_radio(SIMULATED, room, user_radios=users))
    uris = [f"{SIMULATED}user{user}" for user in range(users)]
    user_radios = options.connect_users(uris, radio, stack)
    for each in user_radios:
        each.configure(settings)
    radio.configure(settings)
    station = OfdmStation(radio, scenario, wiring, calibration, user_radios=user_radios)
    return station, ofdm.FrameMaker(station.numerology, antennas), calibration
