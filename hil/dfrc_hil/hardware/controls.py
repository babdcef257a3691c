"""A board's attributes and registers, addressed by chip and by port."""

import re

from dfrc_hil.hardware import boards
from dfrc_hil.hardware.driver import Channel, Driver

_RANGE = re.compile(r"\[(-?[\d.]+) [\d.]+ (-?[\d.]+)\]")


class Controls:
    """Each method raises `OSError` as the driver does."""

    def __init__(self, driver: Driver) -> None:
        self.driver, self.board = driver, driver.board
        self.tx_chains = self._chains(self.board.tx_ports, output=True)
        self.rx_chains = self._chains(self.board.rx_ports, output=False)
        #: False once the registers have proved out of reach, as they are without debugfs.
        self.has_registers = True
        self._stamp = 0

    def _chains(self, count: int, output: bool) -> list[Channel]:
        places = (divmod(port, boards.CHANNELS_PER_CHIP) for port in range(count))
        return [Channel(self.board.phy(chip), f"voltage{index}", output) for chip, index in places]

    def on_each_chip(self, channel: str, output: bool = True) -> list[Channel]:
        return [Channel(self.board.phy(chip), channel, output) for chip in range(self.board.chips)]

    def number(self, channel: Channel, attribute: str) -> float:
        """Zero if the device has no such attribute."""
        return float((self.driver.read(channel, attribute) or "0").split()[0])

    def limits(
        self, channel: Channel, attribute: str, fallback: tuple[float, float]
    ) -> tuple[float, float]:
        found = _RANGE.search(self.driver.read(channel, f"{attribute}_available") or "")
        return (float(found[1]), float(found[2])) if found else fallback

    def power(self, oscillators: list[Channel], on: bool) -> None:
        for oscillator in oscillators:
            # Old firmware cannot power an LO down.
            if self.driver.read(oscillator, "powerdown") is not None:
                self.driver.write(oscillator, "powerdown", "0" if on else "1")

    def set_tx_gain(self, antennas: int, gain_db: float) -> None:
        for chain in self.tx_chains[:antennas]:
            self.driver.write(chain, "hardwaregain", f"{gain_db:.2f}")

    def _read_register(self, core: str, address: int) -> int | None:
        if self.has_registers:
            try:
                return self.driver.read_register(core, address)
            except FileNotFoundError:
                self.has_registers = False
        return None

    def read_stamp(self) -> int:
        """Without registers, a stamp lasts only as long as this connection."""
        stored = self._read_register(self.board.tx_core(), boards.SCRATCH_REGISTER)
        return self._stamp if stored is None else stored

    def write_stamp(self, stamp: int) -> None:
        self._stamp = stamp
        if self._read_register(self.board.tx_core(), boards.SCRATCH_REGISTER) is not None:
            self.driver.write_register(self.board.tx_core(), boards.SCRATCH_REGISTER, stamp)

    def take_flag(self, core: str, bit: int) -> bool:
        """Whether a status bit was set. It is clear afterwards."""
        raised = bool((self._read_register(core, boards.STATUS_REGISTER) or 0) & bit)
        if raised:
            self.driver.write_register(core, boards.STATUS_REGISTER, bit)
        return raised
