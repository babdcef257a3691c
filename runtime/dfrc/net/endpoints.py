"""Check the addresses that a service binds and a client connects to."""

import ipaddress
import re

from dfrc.core.errors import InputError, brief

_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+(?:%[\w.-]+)?\]|[\w.-]+|\*):(\d{1,5}|\*)", re.ASCII)


def split_address(name: str, address: object, prefix: str = "") -> tuple[str, int]:
    """The host and port of PREFIX HOST:PORT. A port of `*`, meaning any, is 0."""
    match = None
    if isinstance(address, str) and address.startswith(prefix):
        match = _ADDRESS.fullmatch(address, len(prefix))
    if match is None:
        raise InputError(f"{name} must look like {prefix}127.0.0.1:5555, not {brief(address)}")
    port = 0 if match[2] == "*" else int(match[2])
    # ZeroMQ would wrap a larger number round to another port.
    if port > 65535:
        raise InputError(f"{name} has port {port}; the highest is 65535")
    return "127.0.0.1" if match[1].lower() == "localhost" else match[1], port


def check_endpoint(name: str, endpoint: object) -> str:
    """A tcp:// or ipc:// endpoint, as ZeroMQ wants it."""
    if isinstance(endpoint, str) and endpoint.startswith("ipc://") and endpoint.isprintable():
        return endpoint
    host, port = split_address(name, endpoint, "tcp://")
    return f"tcp://{host}:{port or '*'}"


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach a checked endpoint. A name is never trusted to be."""
    if endpoint.startswith("ipc://"):
        return True
    host, _ = split_address("the endpoint", endpoint, "tcp://")
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False
