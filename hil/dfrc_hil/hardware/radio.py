"""The array's AD936x radio: checked settings, transmission, and silence on every way out."""

import errno
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dfrc.core.errors import InputError
from dfrc_hil.hardware import boards, leftovers
from dfrc_hil.hardware.dac import Words
from dfrc_hil.hardware.driver import Driver
from dfrc_hil.hardware.interface import Settings
from dfrc_hil.hardware.receiving import BaseRadio

__all__ = ["Radio", "Settings"]

log = logging.getLogger(__name__)

# The top bit of a stamp, which drivers leave clear, says that its tuning synced the chips.
_SYNCED = 1 << 31


class Radio(BaseRadio):
    """Use it as a context manager; `dfrc_hil.link.connect.open_radio` makes one.

    Ctrl-Z mutes it before the process stops, and it sends again when the process resumes.
    """

    def __init__(self, driver: Driver, uri: str) -> None:
        super().__init__(driver, uri, None)
        self.roles = driver.roles
        #: What earlier releases called this simulated board; their calibrations bear these.
        self.former_serials: tuple[str, ...] = getattr(driver, "former_serials", ())
        #: Names the present tuning. It is kept in the radio, and changes when the phases do.
        self.stamp = 0
        #: The stamp of a calibration to keep: while it holds, closing leaves the TX LO running.
        self.kept_stamp: int | None = None
        self.underflows = 0
        self._stream_shape: tuple[int, ...] | None = None
        #: The cyclic frame on air, and the number of antennas that send it.
        self._cycle: tuple[Words, int] | None = None
        self._interrupts.around_pause = self._muted

    def require_antennas(self, antennas: int) -> None:
        self._require_ports(antennas, self.board.tx_ports, f"{antennas} antennas", "TX")

    def configure(self, settings: Settings) -> None:
        """Check the settings, silence the radio and apply them. It is tuned only if it must be."""
        with self._step():
            self._tuner.check(settings)
            # If a later write fails, the radio is no longer as the old settings say.
            self.settings = self._cycle = self._stream_shape = None
            self._prepare()
            self._tune(settings)
            self._tuner.bypass_fpga_filters()
            self._tuner.set_rx_gain(settings.rx_gain_db)
            self.settings = settings

    def _prepare(self) -> None:
        mute = self._muter.silence if self._muter.ours else self._muter.take_over
        leftovers.reset(self._controls, self.name, mute)

    def _tune(self, settings: Settings) -> None:
        self.stamp = self._controls.read_stamp()
        needs_sync = self.board.chips > 1 and bool(self.board.adi_class)
        # A sync changes the phases, so it waits while a calibration of these is to be kept.
        sync_now = needs_sync and not self.stamp & _SYNCED and self.stamp != self.kept_stamp
        if not self.stamp or sync_now or not self._tuner.is_tuned(settings):
            self.stamp = 0
            self._controls.write_stamp(0)
            self._tuner.tune(settings)
            synced = needs_sync and getattr(self._driver, "synced", True)
            self.stamp = self._driver.new_stamp() | (_SYNCED if synced else 0)
            self._controls.write_stamp(self.stamp)
        if needs_sync and not self.stamp & _SYNCED:
            log.warning(
                "The two chips of %s were not synced, as far as dfrc knows, so the samples of "
                "ports 2 and 3 may be offset; restart the board and calibrate again. If this "
                "warning stays, its driver refuses multichip_sync.",
                self.name,
            )
        if not self._controls.has_registers:
            log.warning(
                "There is no debugfs on %s, so no calibration outlasts this run, and gaps in the "
                "signal are not counted; on the board, run mount -t debugfs none /sys/kernel/debug "
                "and restart iiod.",
                self.name,
            )

    def transmit(self, words: Words) -> None:
        """Repeat `words` until the next call. Antennas beyond them stay silent."""
        with self._step():
            self._configured()
            self._start(self._fill(words).copy(), words.shape[1], cyclic=True)

    def stream(self, words: Words) -> None:
        """Queue `words` behind the last, waiting for room. Blocks must be of one shape."""
        with self._step():
            self._configured()
            filled, starting = self._fill(words), self._stream_shape is None
            if starting:
                # Silence goes first, since the gain rises only once the buffer plays.
                self._start(np.zeros_like(filled), words.shape[1], cyclic=False)
                self._stream_shape = words.shape
            elif words.shape != self._stream_shape:
                raise InputError(
                    f"this stream has blocks of shape {self._stream_shape}, not {words.shape}; "
                    "mute the radio before changing it"
                )
            self._driver.push(filled, cyclic=False)
            underflow = self._controls.take_flag(self.board.tx_core(), boards.UNDERFLOW_BIT)
            self.underflows += underflow and not starting

    def mute(self) -> None:
        """Stop transmitting, and stay tuned."""
        with self._step(stopping=True):
            self._end_buffer()

    def _fill(self, words: Words) -> Words:
        """The words of every TX channel, with zeros on those that are not used."""
        if words.dtype != np.int16 or words.ndim != 3 or words.shape[2] != 2 or not words.size:
            raise InputError(
                "samples must be int16, time x antennas x 2, as a Packer makes them; "
                f"not {words.dtype} of shape {words.shape}"
            )
        self.require_antennas(words.shape[1])
        self._check_size(len(words), self.board.tx_ports)
        unused = self.board.tx_ports - words.shape[1]
        filled = np.pad(words, ((0, 0), (0, unused), (0, 0))) if unused else words
        return np.ascontiguousarray(filled)

    def _start(self, filled: Words, antennas: int, cyclic: bool) -> None:
        # A buffer plays junk between its opening and its first samples, so open it attenuated.
        self._end_buffer()
        self._driver.push(filled, cyclic)
        self._controls.set_tx_gain(antennas, self._configured().tx_gain_db)
        self._cycle = (filled, antennas) if cyclic else None

    def _end_buffer(self) -> None:
        self._cycle = self._stream_shape = None
        self._muter.end_buffer()

    @contextmanager
    def _muted(self) -> Iterator[None]:
        """Silence while the process is stopped. A stream starts again with its next block.

        This runs in a signal's handler, so a failure waits for the next step to raise it.
        """
        with self._lock:
            if self._closed or not self._muter.ours:
                yield
                return
            cycle = self._cycle
            try:
                self._end_buffer()
            except OSError as error:
                self._fault = error
                self._stop()
            # Another program may take the radio meanwhile.
            self._muter.ours = False
            yield
            try:
                self._resume(cycle)
            except OSError as error:
                self._fault = self._fault or error

    def _resume(self, cycle: tuple[Words, int] | None) -> None:
        self._prepare()
        if self.settings is None or self._fault or self._interrupts.pending:
            return
        if self._controls.read_stamp() != self.stamp or not self._tuner.is_tuned(self.settings):
            self.kept_stamp = None
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
        self._tuner.set_rx_gain(self.settings.rx_gain_db)
        if cycle is not None:
            self._start(*cycle, cyclic=True)

    def _stop(self) -> None:
        if not self._muter.ours:
            return
        try:
            self._switch_off()
        except OSError:
            try:
                self._driver.reconnect()
                self._switch_off()
            except OSError:
                log.warning(
                    "The radio at %s could not be reached to mute it; switch it off.", self.uri
                )

    def _switch_off(self) -> None:
        self._muter.silence()
        if self.stamp != self.kept_stamp or not self._controls.has_registers:
            self._muter.power_down()
