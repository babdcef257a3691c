"""The driver behind `sim:`: the simulated board, called in process and without libiio."""

import errno
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

from dfrc.core.errors import InputError
from dfrc_hil.hardware.dac import Words
from dfrc_hil.hardware.driver import DEBUG, DEVICE, Channel
from dfrc_hil.hardware.radio import Radio
from dfrc_hil.simulator.air import random_stream, serials
from dfrc_hil.simulator.attributes import Attribute, refusal
from dfrc_hil.simulator.buffers import RxBuffer, TxBuffer
from dfrc_hil.simulator.transceiver import SimulatedBoard, Transceiver

# Up to 20 MS/s, and above: of equal gain, as `IioDriver` loads them.
_FIRS = (
    "RX 3 GAIN -6 DEC 4\nTX 3 GAIN 0 INT 4\n32767,32767\n",
    "RX 3 GAIN -6 DEC 2\nTX 3 GAIN -6 INT 2\n32767,32767\n",
)


def truth_of(radio: Radio) -> Transceiver:
    """For tests: the board and the air behind a radio that was opened as `sim:`."""
    if not isinstance(radio.driver, SimulatedDriver):
        raise InputError(f"{radio.name} is not simulated in this process")
    return radio.driver.array


class SimulatedDriver:
    """See `dfrc_hil.hardware.driver.Driver`."""

    def __init__(self, radio: SimulatedBoard) -> None:
        self.board, self.serial, self.array = radio.board, radio.serial, radio.array
        self.former_serials = serials.former_serials(radio.air.scene, radio.board)
        self.roles: Sequence[str] = radio.air.roles
        self._radio = radio
        self._tx: TxBuffer | None = None
        self._stamps = random_stream(radio.air.scene, "stamps")

    def _attributes(self, channel: Channel) -> dict[str, Attribute]:
        device = self._radio.device(channel.device)
        if channel.id in (DEVICE, DEBUG):
            return device.debug if channel.id == DEBUG else device.attributes
        return device.channel(channel.id, channel.output).attributes

    def read(self, channel: Channel, attribute: str) -> str | None:
        found = self._attributes(channel).get(attribute)
        return None if found is None else found.read()

    def write(self, channel: Channel, attribute: str, value: str) -> None:
        self._attributes(channel)[attribute].write(value)

    def _registers(self, device: str) -> Attribute:
        if (found := self._radio.device(device).debug.get("direct_reg_access")) is None:
            raise refusal(errno.ENOENT)
        return found

    def read_register(self, device: str, address: int) -> int:
        self._registers(device).write(str(address))
        return int(self._registers(device).read(), 0)

    def write_register(self, device: str, address: int, value: int) -> None:
        self._registers(device).write(f"{address} {value}")

    def set_rate(self, rate_hz: int) -> None:
        for phy in map(self.board.phy, range(self.board.chips)):
            self.write(Channel(phy, DEVICE, False), "filter_fir_config", _FIRS[rate_hz > 20e6])
            self.write(Channel(phy, "out", False), "voltage_filter_fir_en", "1")
            self.write(Channel(phy, "voltage0", False), "sampling_frequency", str(rate_hz))
        for chip in self._radio.chips:
            chip.lag_samples = 0

    def new_stamp(self) -> int:
        """The seed fixes the phases after each tuning, so a calibration holds from run to run."""
        return int(self._stamps.integers(1, 2**31))

    @contextmanager
    def claim(self) -> Iterator[None]:
        with closing(TxBuffer(self._radio, 1, cyclic=True)):
            yield

    def push(self, words: Words, cyclic: bool) -> None:
        self._tx = self._tx or TxBuffer(self._radio, len(words), cyclic)
        self._tx.push(words.copy())

    def close_tx(self) -> None:
        if self._tx is not None:
            self._tx.close()
            self._tx = None

    def capture(self, samples: int, ports: Sequence[int]) -> Words:
        with closing(RxBuffer(self._radio, samples, ports)) as buffer:
            return buffer.read()

    def reconnect(self) -> None:
        self.close_tx()

    def close(self) -> None:
        self.close_tx()
