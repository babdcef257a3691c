"""What `Radio` needs of a device: attributes, registers and buffers.

libiio and the in-process simulator both provide it, so every rule about hardware is written once.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from dfrc_hil.hardware.boards import Board
from dfrc_hil.hardware.dac import Words

#: In place of a channel's id: the attributes of the device itself, and its debug attributes.
DEVICE = ""
DEBUG = "debug"


class Channel(NamedTuple):
    device: str
    id: str
    output: bool


class Driver(Protocol):
    """Each method raises `OSError` when the device refuses or has gone."""

    board: Board
    #: Empty if the device has none.
    serial: str
    #: "user", "probe" or "radar" for each RX port; empty where only the user knows the wiring.
    roles: Sequence[str]

    def read(self, channel: Channel, attribute: str) -> str | None:
        """None if the device has no such attribute."""

    def write(self, channel: Channel, attribute: str, value: str) -> None: ...

    def read_register(self, device: str, address: int) -> int: ...

    def write_register(self, device: str, address: int, value: int) -> None: ...

    def set_rate(self, rate_hz: int) -> None:
        """For every chip, with the FIR that the rate needs. Several chips are synced after it."""

    def new_stamp(self) -> int:
        """A non-zero 31-bit name for the chips' phases after a tuning."""

    def claim(self) -> AbstractContextManager[None]:
        """Hold the TX buffer for a block, or fail with EBUSY if another program has it."""

    def push(self, words: Words, cyclic: bool) -> None:
        """Send all TX channels. Opens the buffer if it is closed."""

    def close_tx(self) -> None: ...

    def capture(self, samples: int, ports: Sequence[int]) -> Words:
        """One block from a new buffer."""

    def reconnect(self) -> None: ...

    def close(self) -> None: ...
