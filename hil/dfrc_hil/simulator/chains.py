"""The signal paths of one AD936x: its FIR, and the chains with their unknown responses."""

import errno
import re
from collections.abc import Callable, Sequence

import numpy as np

from dfrc_hil.simulator.air import random_stream
from dfrc_hil.simulator.air.propagation import Passband
from dfrc_hil.simulator.attributes import Channel, Number, Text, refusal
from dfrc_hil.simulator.scene import Scene

_MAX_TAPS = 128
# A chain's phase steps wherever its gain crosses into another band of this width.
_GAIN_BAND_DB = 10
# What reaches the connector when the chip is switched to another of its RF ports.
_OTHER_PORT = 10 ** (-50 / 20)


class Fir:
    """`filter_fir_config`. Only a filter's size and its TX gain are kept: its passband is flat."""

    def __init__(self, on_load: Callable[[], None]) -> None:
        self.taps = self.factor = 0
        #: Against pyadi-iio's filter for the low rates. Its filters' taps all have about the same
        #: sum, so those that interpolate by 2 give twice the amplitude of that one, by 4.
        self.tx_gain = 1.0
        self._on_load = on_load

    def read(self) -> str:
        return f"FIR Rx: {self.taps},{self.factor} Tx: {self.taps},{self.factor}"

    def write(self, text: str) -> None:
        factor = re.search(r"DEC ([124])", text)
        taps = len(re.findall(r"^-?\d", text, re.MULTILINE))
        if not factor or not 0 < taps <= _MAX_TAPS:
            raise refusal(errno.EINVAL)
        self.taps, self.factor = taps, int(factor[1])
        halved = re.search(r"^TX \d GAIN -6", text, re.MULTILINE)
        self.tx_gain = (2 if self.factor == 2 else 1) * (0.5 if halved else 1)
        self._on_load()


class Path:
    """The TX or the RX side of a chip, whose chains share one LO.

    Args:
        ports: Its RF ports; the connectors are on the first.
    """

    def __init__(
        self,
        scene: Scene,
        label: str,
        lo_hz: tuple[float, float],
        gains: list[Number],
        ports: Sequence[str],
    ) -> None:
        self._rng = random_stream(scene, label)
        self._spread = np.radians(scene.chain_phase_deg)
        self.gains = gains
        self.lo = Number(2.45e9, *lo_hz)
        self.powerdown = Number(0, 0, 1)
        self.bandwidth = Number(18e6, 2e5, 40e6)
        self.port = Text(ports[0], ports)
        levels, self._offsets, skews = self._rng.uniform(-1, 1, (3, len(gains)))
        self._magnitudes = 10 ** (scene.chain_gain_db * levels / 20)
        self._offsets_per_ghz = skews / 4
        self._band_offsets = self._rng.uniform(-1, 1, (len(gains), 10)) / 8
        draws = random_stream(scene, f"{label} passbands").uniform(-1, 1, (len(gains), 3))
        spreads = scene.chain_delay_s, scene.chain_ripple_db, np.pi
        self.passbands = [Passband(*(spreads * draw).tolist()) for draw in draws]
        self.relock()

    def relock(self) -> None:
        """The LO's divider starts again, at any phase."""
        self._lo_phase = self._rng.uniform(-1, 1)

    def response(self, chain: int) -> complex:
        """The chain's complex gain at the carrier, less its gain setting. Zero without an LO."""
        band = int(abs(self.gains[chain].value) // _GAIN_BAND_DB)
        turn = self._lo_phase + self._offsets[chain] + self._band_offsets[chain, band]
        turn += self._offsets_per_ghz[chain] * self.lo.value / 1e9
        gain = self._magnitudes[chain] * np.exp(1j * self._spread * turn)
        gain *= 1 if self.port.value == self.port.choices[0] else _OTHER_PORT
        return 0j if self.powerdown.value else complex(gain)

    def oscillator(self, channel_id: str, name: str) -> Channel:
        attributes = self.lo.with_range("frequency") | {"powerdown": self.powerdown}
        return Channel(channel_id, True, attributes, name)
