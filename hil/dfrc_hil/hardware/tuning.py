"""Check settings against a board, and apply them."""

import re

import numpy as np

from dfrc.core.errors import InputError
from dfrc_hil.hardware import boards
from dfrc_hil.hardware.boards import MUTED_GAIN_DB, RX_LO, TX_LO
from dfrc_hil.hardware.controls import Controls
from dfrc_hil.hardware.driver import Channel
from dfrc_hil.hardware.interface import Settings

# The synthesisers land within a few hertz of what is asked.
_TOLERANCE_HZ = 10


class Tuner:
    """Sets a board's oscillators, rate and RX gain.

    Args:
        owner: What messages call the board.
        transmits: False leaves the TX oscillators and the TX gain out of everything.
    """

    def __init__(self, controls: Controls, owner: str, transmits: bool) -> None:
        self._controls, self._driver, self._board = controls, controls.driver, controls.board
        self._owner, self._transmits = owner, transmits
        # Each chip has its own oscillators; pyadi-iio's `tx_lo` would tune only the first.
        tx = controls.on_each_chip(TX_LO) if transmits else []
        self._oscillators = tx + controls.on_each_chip(RX_LO)

    def check(self, settings: Settings) -> None:
        """Refuse what the board cannot do, before anything changes."""
        limits, board = self._controls.limits, self._board
        low, high = limits(Channel(board.phy(0), RX_LO, True), "frequency", board.rx_lo_hz)
        if self._transmits:
            tx_lo = limits(Channel(board.phy(0), TX_LO, True), "frequency", board.tx_lo_hz)
            low, high = max(low, tx_lo[0]), min(high, tx_lo[1])
        self._within("frequency", settings.freq_hz, "Hz", low, high)
        self._within("sample rate", settings.rate_hz, "Hz", boards.MIN_RATE_HZ, self._top_rate())
        if self._transmits:
            low, high = limits(self._controls.tx_chains[0], "hardwaregain", (MUTED_GAIN_DB, 0))
            if high > 0:
                # Older firmware gives the attenuation, in thousandths of a dB: [0 250 89750].
                low, high = -high / 1000, 0 - low / 1000
            self._within("TX gain", settings.tx_gain_db, "dB", low, high)
        # The widest of the gain tables. The device reports only the one for its present band.
        self._within("RX gain", settings.rx_gain_db, "dB", -10, 73)

    def _top_rate(self) -> float:
        """The device's range is that of its present FIR, and one that decimates by 4 halves it."""
        chain, board_hz = self._controls.rx_chains[0], self._board.max_rate_hz
        low, high = self._controls.limits(chain, "sampling_frequency", (0, board_hz))
        return max(high, board_hz) if low <= boards.MIN_RATE_HZ else high

    def _within(self, name: str, value: float, unit: str, low: float, high: float) -> None:
        if not low <= value <= high:
            raise InputError(
                f"the {name} of {self._owner} must be from {low:g} to {high:g} {unit}, "
                f"not {value:g}"
            )

    def is_tuned(self, settings: Settings) -> bool:
        number = self._controls.number
        clocks = self._controls.on_each_chip("voltage0", output=False)
        errors = [number(lo, "frequency") - settings.freq_hz for lo in self._oscillators]
        errors += [number(clock, "sampling_frequency") - settings.rate_hz for clock in clocks]
        running = not any(number(lo, "powerdown") for lo in self._oscillators)
        return running and max(map(abs, errors)) <= _TOLERANCE_HZ

    def tune(self, settings: Settings) -> None:
        """Set the carrier and the rate. The chips' phases are new afterwards."""
        controls = self._controls
        for oscillator in self._oscillators:
            controls.power([oscillator], on=True)
            self._driver.write(oscillator, "frequency", f"{settings.freq_hz:.0f}")
        self._driver.set_rate(int(settings.rate_hz))
        for output in (True, False):
            for path in controls.on_each_chip("voltage0", output):
                limits = controls.limits(path, "rf_bandwidth", (2e5, 4e7))
                self._driver.write(
                    path, "rf_bandwidth", f"{np.clip(settings.rate_hz, *limits):.0f}"
                )

    def bypass_fpga_filters(self) -> None:
        """A Pluto's cores can run at an eighth of the chip's rate; other programs leave it so."""
        for core, output in ((self._board.tx_core(), True), (self._board.rx_core(), False)):
            rail = Channel(core, "voltage0", output)
            listed = self._driver.read(rail, "sampling_frequency_available") or ""
            rates = [int(rate) for rate in re.findall(r"\d+", listed)]
            if len(rates) == 2 and self._controls.number(rail, "sampling_frequency") < max(rates):
                self._driver.write(rail, "sampling_frequency", str(max(rates)))

    def rx_gain_range_db(self) -> tuple[float, float]:
        return self._controls.limits(self._controls.rx_chains[0], "hardwaregain", (-3, 71))

    def set_rx_gain(self, gain_db: float) -> None:
        self._within("RX gain", gain_db, "dB", *self.rx_gain_range_db())
        for chain in self._controls.rx_chains:
            # In any other mode the gain is ignored, and would change between captures.
            self._driver.write(chain, "gain_control_mode", "manual")
            self._driver.write(chain, "hardwaregain", f"{gain_db:.0f}")
