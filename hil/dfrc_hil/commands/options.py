"""The options that the radio commands share, and the set-up that follows from them."""

import argparse
import dataclasses
import functools
import logging
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from dfrc import Client, Scenario
from dfrc.commands import options as shared
from dfrc.core import checks, limits
from dfrc.core.errors import InputError, TooLargeError, brief
from dfrc.core.request import METHODS, ON_INFEASIBLE, check_request
from dfrc.core.scenario import FIELDS, read_fields
from dfrc.net import wire
from dfrc.net.service import Service
from dfrc_hil.commands.failures import Run, reported
from dfrc_hil.hardware.dac import DEFAULT_HEADROOM_DB, check_headroom
from dfrc_hil.hardware.radio import Radio, Settings
from dfrc_hil.link import calibration_files
from dfrc_hil.link.calibration import Calibration
from dfrc_hil.link.connect import SIMULATED, open_radio
from dfrc_hil.link.station import Station, Wiring, check_fit
from dfrc_hil.phy.frames import FrameMaker
from dfrc_hil.phy.modulation import BITS_PER_SYMBOL
from dfrc_hil.simulator import Scene

log = logging.getLogger(__name__)

DEFAULT_SINR_DB = 12.0
SERVICE_TIMEOUT_MS = 2000.0
MAX_PAYLOAD_BYTES = 64 << 20


def command(run: Run) -> Run:
    """BLAS gets one thread: the matrices are thin, and spinning threads would starve a stream."""

    @reported
    @functools.wraps(run)
    def wrapped(args: argparse.Namespace) -> int:
        with threadpool_limits(1, "blas"):
            return run(args)

    return wrapped


def ports(text: str) -> list[int]:
    """For argparse: port numbers between commas, or "none"."""
    words = [] if text == "none" else text.split(",")
    if not all(word.strip().isdecimal() and len(word) < 9 for word in words):
        raise argparse.ArgumentTypeError(f"{brief(text)} is not port numbers between commas")
    return list(map(int, words))


def add_scene_options(parser: argparse.ArgumentParser, title: str) -> None:
    add = parser.add_argument_group(title).add_argument
    add("--scene", metavar="FILE.toml", help="what surrounds the radio (default: a built-in one)")
    add("--seed", type=int, metavar="N", help="replaces the scene's seed")


def read_scene(args: argparse.Namespace) -> Scene:
    scene = Scene() if args.scene is None else Scene.from_toml(args.scene)
    return scene if args.seed is None else dataclasses.replace(scene, seed=args.seed)


def add_radio_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the radio").add_argument
    add("--uri", required=True, help="ip:HOST[:PORT], usb:1.2.5, local:, or sim: for the simulator")
    add("--freq", required=True, type=float, metavar="HZ", help="the carrier, such as 2.4e9")
    for flag, default, unit, text in (
        ("--rate", Settings.rate_hz, "HZ", "samples a second, two to a symbol"),
        ("--tx-gain-db", Settings.tx_gain_db, "DB", "-89.75 to 0"),
        ("--rx-gain-db", Settings.rx_gain_db, "DB", "about -3 to 71"),
        ("--headroom-db", DEFAULT_HEADROOM_DB, "DB", "from the mean power to the DAC's full scale"),
    ):
        add(flag, type=float, default=default, metavar=unit, help=f"{text} (default: {default:g})")
    add("--antennas", type=int, metavar="M", help="use the first M (default: all; 10 for sim:)")
    add("--scenario", metavar="FILE.toml", help="the array and the beams (default: the paper's)")
    add("--calibration", metavar="FILE", help="default: this radio's, in ~/.local/state/dfrc")
    add_scene_options(parser, f"with --uri {SIMULATED}")
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def add_radar_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--radar-ports",
        type=ports,
        metavar="PORTS",
        help="the RX ports of the radar elements, in the antennas' order; or none",
    )


def add_infeasible_option(parser: argparse.ArgumentParser) -> None:
    text = "reduce lowers all targets by the least common amount (default: report)"
    parser.add_argument("--on-infeasible", choices=ON_INFEASIBLE, help=text)


def add_link_options(parser: argparse.ArgumentParser, default_users: str) -> None:
    add = parser.add_argument_group("the users").add_argument
    add(
        "--users", type=int, metavar="K", help=f"on the first K RX ports (default: {default_users})"
    )
    add("--user-ports", type=ports, metavar="PORTS", help="their RX ports, such as 0,2")
    add(
        "--sinr-db",
        type=shared.numbers,
        metavar="DB",
        help=f"the target: one number, or one a user (default: {DEFAULT_SINR_DB:g})",
    )
    add("--method", choices=[name for name in METHODS if name != "radar"], help="default: sdr")
    add_infeasible_option(parser)
    add("--outage", type=float, metavar="CHANCE", help="of missing a target (default: 0.05)")
    add("--modulation", choices=list(BITS_PER_SYMBOL), default="qpsk", help="default: qpsk")
    add("--payload", metavar="FILE", help="bytes to send to every user (default: random ones)")
    shared.add_service_options(parser)
    # The client's own time-out is too long for a loop.
    timeout = parser._option_string_actions["--timeout-ms"]
    timeout.help = f"the wait for a reply (default: {SERVICE_TIMEOUT_MS:g})"


def request_options(args: argparse.Namespace, users: int) -> dict[str, Any]:
    """The keywords of `design` that the user chooses, checked before anything is sent."""
    request = {
        "sinr_db": DEFAULT_SINR_DB if args.sinr_db is None else args.sinr_db,
        "method": args.method or "sdr",
        "on_infeasible": args.on_infeasible or "report",
        "outage": args.outage,
    }
    check_request([[1.0] * users] * users, noise_power=1.0, **request)
    return request


def frame_maker(args: argparse.Namespace, antennas: int) -> tuple[FrameMaker, bytes | None]:
    payload = None
    if args.payload is not None:
        try:
            with Path(args.payload).open("rb") as file:
                payload = file.read(MAX_PAYLOAD_BYTES + 1)
        except OSError as error:
            raise InputError(f"cannot read {args.payload}: {error.strerror}") from error
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise TooLargeError(f"{args.payload} is over the limit of {MAX_PAYLOAD_BYTES} bytes")
    return FrameMaker(antennas, args.modulation, payload), payload


def connect_service(args: argparse.Namespace, stack: ExitStack) -> tuple[Client, dict[str, Any]]:
    """A client of --service, or of one started here; and the fields of the service's scenario."""
    given = shared.service_options(args)
    if args.service is None:
        return stack.enter_context(Client(stack.enter_context(Service(workers=1)).endpoint)), {}
    given.setdefault("timeout_ms", SERVICE_TIMEOUT_MS)
    client = stack.enter_context(Client(args.service, **given))
    try:
        fields = client.info().get("scenario")
    except wire.ServiceError as error:
        log.warning("The service did not tell its scenario, so that is not used: %s.", error)
        fields = None
    known = fields.items() if isinstance(fields, dict) else ()
    return client, {name: value for name, value in known if name in FIELDS and value is not None}


def connect_radio(
    args: argparse.Namespace, stack: ExitStack, base: Mapping[str, Any] | None = None
) -> tuple[Radio, Scenario]:
    """The radio, untouched so far, and the scenario: `base`, then --scenario, then --antennas."""
    settings(args)
    check_headroom(args.headroom_db)
    fields = {**(base or {}), **({} if args.scenario is None else read_fields(args.scenario))}
    if args.antennas is not None:
        fields["antennas"] = args.antennas
    scene = None
    if args.uri == SIMULATED or args.scene is not None or args.seed is not None:
        scene = _fit_scene(read_scene(args), Scenario.from_dict(fields), args.scene is None)
    radio = stack.enter_context(open_radio(args.uri, scene))
    scenario = Scenario.from_dict(fields, radio.board.tx_ports)
    radio.require_antennas(scenario.antennas)
    return radio, scenario


def _fit_scene(scene: Scene, array: Scenario, built_in: bool) -> Scene:
    """The built-in scene has the scenario's array. A file's has its own, but may lack a size."""
    if built_in:
        positions = array.positions_wavelengths
        scene = dataclasses.replace(scene, spacing=array.spacing, positions_wavelengths=positions)
    if scene.antennas or scene.positions_wavelengths or scene.channel_file:
        return scene
    return dataclasses.replace(scene, antennas=array.antennas)


def settings(args: argparse.Namespace) -> Settings:
    return Settings(args.freq, args.rate, args.tx_gain_db, args.rx_gain_db)


def labelled(radio: Radio, role: str) -> list[int]:
    """The ports to which a scene gives this role. Nothing labels those of a real radio."""
    return [port for port, given in enumerate(radio.roles) if given == role]


def user_ports(args: argparse.Namespace, radio: Radio, default: int) -> list[int]:
    if args.user_ports is not None:
        if not args.user_ports or args.users not in (None, len(args.user_ports)):
            raise InputError("--user-ports must name one port for each user")
        return list(args.user_ports)
    users = default if args.users is None else args.users
    checks.count("--users", users, 1, limits.MAX_USERS)
    if not radio.roles:
        taken = getattr(args, "radar_ports", None) or ()
        return [port for port in range(users + len(taken)) if port not in taken][:users]
    listeners = labelled(radio, "user") + labelled(radio, "probe")
    if users > min(len(listeners), radio.board.tx_ports):
        raise InputError(
            f"cannot have {users} users: the scene has {radio.board.tx_ports} antennas, "
            f"and {len(listeners)} ports for users"
        )
    return listeners[:users]


def radar_ports(args: argparse.Namespace, radio: Radio, scenario: Scenario) -> list[int]:
    given: list[int] | None = args.radar_ports
    return labelled(radio, "radar")[: scenario.antennas] if given is None else given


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
