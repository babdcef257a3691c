"""What the loop needs of a radio: tune, send, capture and mute.

Another maker's radio is one class with these methods. The AD936x boards implement them on a
`Driver`, in `Radio` and `ReceiveOnlyRadio`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from dfrc.core import checks
from dfrc_hil.hardware.dac import Words

_TX_GAIN_STEP_DB = 0.25


@dataclass(frozen=True)
class Settings:
    """The same for every chain. Values are rounded to the hardware's steps."""

    freq_hz: float
    rate_hz: float = 1e6
    tx_gain_db: float = -30.0
    rx_gain_db: float = 30.0

    def __post_init__(self) -> None:
        steps = {"freq_hz": 1, "rate_hz": 1, "tx_gain_db": _TX_GAIN_STEP_DB, "rx_gain_db": 1}
        for name, step in steps.items():
            value = checks.number(name, getattr(self, name), -1e15, 1e15)
            object.__setattr__(self, name, float(round(value / step) * step))


class Receiver(Protocol):
    """Each method raises a `RadioError` that names the radio when it refuses or has gone."""

    #: For messages, such as "user 1's radio at ip:192.168.3.1".
    name: str
    #: None until it is configured.
    settings: Settings | None
    #: When the last capture began, by the radio's clock. Only differences have a meaning.
    captured_at_s: float

    @property
    def rx_gain_range_db(self) -> tuple[float, float]:
        """The lowest and the highest RX gain at the present frequency."""

    def configure(self, settings: Settings) -> None: ...

    def set_rx_gain(self, gain_db: float) -> None:
        """Change only that setting. A chain's phase may step with it."""

    def capture(self, samples: int, ports: Sequence[int]) -> Words:
        """Samples from after this call, from -2048 to 2047."""

    def wait_until(self, time_s: float) -> None:
        """Start no capture before this time of the clock that gives `captured_at_s`."""


class FrontEnd(Receiver, Protocol):
    """The radio behind the array."""

    def transmit(self, words: Words) -> None:
        """Repeat `words` until the next call. Antennas beyond them stay silent."""

    def mute(self) -> None:
        """Stop transmitting, and stay tuned."""
