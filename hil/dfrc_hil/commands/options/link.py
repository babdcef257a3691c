"""What the users are sent, at which targets, and which service designs it."""

import argparse
import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from dfrc import Client
from dfrc.commands import options as shared
from dfrc.core.errors import InputError, TooLargeError
from dfrc.core.request import METHODS, ON_INFEASIBLE, check_request
from dfrc.core.scenario import FIELDS
from dfrc.net import wire
from dfrc.net.service import Service
from dfrc_hil.commands.options.radio import is_ofdm, settings
from dfrc_hil.commands.options.wiring import ports
from dfrc_hil.link.transmission import Maker
from dfrc_hil.phy.frames import FrameMaker
from dfrc_hil.phy.modulation import BITS_PER_SYMBOL
from dfrc_hil.phy.ofdm import frames as ofdm
from dfrc_hil.phy.ofdm.numerology import at_rate

log = logging.getLogger(__name__)

DEFAULT_SINR_DB = 12.0
SERVICE_TIMEOUT_MS = 2000.0
MAX_PAYLOAD_BYTES = 64 << 20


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
        "--user-uri",
        action="append",
        default=[],
        metavar="URI",
        help="a user's own radio, which only listens; may be repeated (OFDM)",
    )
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


def advice(status: str, request: dict[str, Any]) -> str:
    """What to try without a precoder. The radar alone has no targets, and reduce has tried all."""
    may_help = status == "infeasible" and request.get("on_infeasible") == "report"
    return "; lower --sinr-db, or add --on-infeasible reduce" * may_help


def frame_maker(args: argparse.Namespace, antennas: int) -> tuple[Maker, bytes | None]:
    payload = None
    if args.payload is not None:
        try:
            with Path(args.payload).open("rb") as file:
                payload = file.read(MAX_PAYLOAD_BYTES + 1)
        except OSError as error:
            raise InputError(f"cannot read {args.payload}: {error.strerror}") from error
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise TooLargeError(f"{args.payload} is over the limit of {MAX_PAYLOAD_BYTES} bytes")
    if is_ofdm(args):
        numerology = at_rate(settings(args).rate_hz)
        return ofdm.FrameMaker(numerology, antennas, args.modulation, payload), payload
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
