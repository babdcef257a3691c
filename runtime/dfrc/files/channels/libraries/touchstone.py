"""A network analyser's S-parameters, through scikit-rf."""

import io
import re
from typing import IO

# Not skrf.Network, which tries to unpickle a file first.
from skrf.io.touchstone import Touchstone

from dfrc.core import textfile
from dfrc.core.errors import InputError, TooLargeError
from dfrc.files.channels.axes import ANTENNAS, USERS
from dfrc.files.channels.variable import Reading, Variable

MAX_BYTES = 32 << 20
MAX_PORTS = 256

_STATED_PORTS = re.compile(r"^\s*\[number of ports\]\s*(\d{1,30})", re.I | re.M)
_TRIANGLE = re.compile(r"^\s*\[matrix format\]\s*(lower|upper)", re.I | re.M)


def variables(file: IO[bytes], reading: Reading) -> list[Variable]:
    """S[frequency, receiving port, sending port], so users and antennas are each all the ports."""
    data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise TooLargeError(f"it is larger than the limit for Touchstone, {MAX_BYTES} bytes")
    text = textfile.decode(data, "it")
    stated = _STATED_PORTS.search(text) or re.search(r"\.[sghyz](\d+)p$", file.name, re.I)
    if not stated:
        raise InputError(
            "it is a Touchstone file, whose name must give the number of ports, as in .s4p"
        )
    ports = int(stated[1])
    if ports > MAX_PORTS:
        raise TooLargeError(f"it has {ports} ports, and the limit for Touchstone is {MAX_PORTS}")
    stream = io.StringIO(text)
    stream.name = f"network.s{ports}p"
    network = Touchstone(stream)
    if network.parameter != "s" or set(network.port_modes) - {"S"}:
        raise InputError("it is a Touchstone file, but not of single-ended S-parameters")
    count = len(network.f)
    if not count:
        raise InputError("it is a Touchstone file without data")
    # scikit-rf spreads a lone value over the matrix, and takes all after a fall in frequency
    # for noise parameters.
    values = ports * (ports + 1) // 2 if _TRIANGLE.search(text) else ports**2
    lost = network.noise is not None and network.noise.shape[1:] != (5,)
    if lost or network.s_flat.shape[1] != values or network.frequency_nb not in (None, count):
        raise InputError(
            f"its Touchstone data are not whole matrices of {ports} ports at rising frequencies"
        )
    if ports == 2 and values == 3:
        # There scikit-rf mirrors the triangle that it has not filled.
        network.s[:, 0, 1] = network.s[:, 1, 0] = network.s_flat[:, 1]
    span = " to ".join(dict.fromkeys(f"{f / 1e9:.9g}" for f in network.f[[0, -1]]))
    note = f"it is a Touchstone file of {ports} ports, at {span} GHz"
    labels = ("frequency", USERS, ANTENNAS)
    return [Variable.of("S", network.s, labels=labels, is_network=True, notes=(note,))]
