"""Silence a transmitter. A closed buffer is not enough: the test tones and the LO remain."""

import errno

from dfrc_hil.hardware import boards
from dfrc_hil.hardware.boards import MUTED_GAIN_DB, TX_LO
from dfrc_hil.hardware.controls import Controls
from dfrc_hil.hardware.driver import Channel


class Muter:
    def __init__(self, controls: Controls) -> None:
        self._controls, self._driver, self._board = controls, controls.driver, controls.board
        #: Until it is taken over, the transmitter may be another program's, and is left alone.
        self.ours = False

    def take_over(self) -> None:
        """Only opening the buffer shows whether another program has it, and that sends a burst.

        So the gains go down first, and come back if the radio is taken.
        """
        chains = self._controls.tx_chains
        gains_db = [self._controls.number(chain, "hardwaregain") for chain in chains]
        self.ours = True
        self._attenuate()
        try:
            with self._driver.claim():
                self.silence()
        except OSError as error:
            if error.errno == errno.EBUSY:
                self.ours = False
                for chain, gain_db in zip(chains, gains_db, strict=True):
                    self._driver.write(chain, "hardwaregain", f"{gain_db:.2f}")
            raise

    def _attenuate(self) -> None:
        self._controls.set_tx_gain(self._board.tx_ports, MUTED_GAIN_DB)

    def end_buffer(self) -> None:
        if self.ours:
            self._attenuate()
        self._driver.close_tx()

    def silence(self) -> None:
        """Without a buffer the DAC plays its test tones. At zero scale, a crash is silent too."""
        self._attenuate()
        self._driver.close_tx()
        for port in range(self._board.tx_ports):
            chip, index = divmod(port, boards.CHANNELS_PER_CHIP)
            for tone in range(boards.TONES_PER_CHANNEL):
                name = f"altvoltage{boards.TONES_PER_CHANNEL * index + tone}"
                channel = Channel(self._board.tx_core(chip), name, True)
                self._driver.write(channel, "scale", "0")
                self._driver.write(channel, "raw", "0")

    def power_down(self) -> None:
        """Stop the LO's leak too. That loses the phases, so the stamp that names them goes."""
        self._controls.write_stamp(0)
        self._controls.power(self._controls.on_each_chip(TX_LO), on=False)
