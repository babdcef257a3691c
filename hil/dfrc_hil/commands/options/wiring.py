"""Which RX ports the users and the radar are on."""

import argparse

from dfrc import Scenario
from dfrc.core import checks, limits
from dfrc.core.errors import InputError, brief
from dfrc_hil.hardware.radio import Radio


def ports(text: str) -> list[int]:
    """For argparse: port numbers between commas, or "none"."""
    words = [] if text == "none" else text.split(",")
    if not all(word.strip().isdecimal() and len(word) < 9 for word in words):
        raise argparse.ArgumentTypeError(f"{brief(text)} is not port numbers between commas")
    return list(map(int, words))


def add_radar_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--radar-ports",
        type=ports,
        metavar="PORTS",
        help="the RX ports of the radar elements, in the antennas' order; or none",
    )


def labelled(radio: Radio, role: str) -> list[int]:
    """The ports to which a scene gives this role. Nothing labels those of a real radio."""
    return [port for port, given in enumerate(radio.roles) if given == role]


def user_ports(args: argparse.Namespace, radio: Radio, default: int) -> list[int]:
    """Of the users that have no radio of their own. Beside --user-uri there are none by default."""
    radios = len(args.user_uri)
    if args.user_ports is not None:
        if not (total := radios + len(args.user_ports)) or args.users not in (None, total):
            raise InputError("--user-ports must name one port for each user that has no --user-uri")
        return list(args.user_ports)
    total = (radios or default) if args.users is None else args.users
    users = checks.count("--users", total, max(radios, 1), limits.MAX_USERS) - radios
    if not radio.roles:
        taken = getattr(args, "radar_ports", None) or ()
        free = [port for port in range(users + len(taken)) if port not in taken][:users]
        if taken and any(port >= radio.board.rx_ports for port in free):
            raise InputError(
                f"the radar has {len(taken)} of the {radio.board.rx_ports} RX ports, which leaves "
                "too few for the users; give them radios of their own with --user-uri"
            )
        return free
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
