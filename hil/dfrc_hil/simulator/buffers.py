"""The DMA buffers of a simulated board, with their queues and their faults."""

import errno
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfrc_hil.hardware import boards
from dfrc_hil.hardware.dac import Words
from dfrc_hil.simulator import sources
from dfrc_hil.simulator.air.clocks import SceneClock
from dfrc_hil.simulator.attributes import refusal
from dfrc_hil.simulator.transceiver import SimulatedBoard, Snapshot

# A new buffer's first read may be this late with no overflow, so that the host's load does not show
# in a run by the scene's clock.
_FIRST_READ_S = 0.9


class _Buffer:
    def __init__(self, radio: SimulatedBoard, core: str, samples: int) -> None:
        self.samples = samples
        self._radio, self._core = radio, core
        with radio.lock:
            if core in radio.busy:
                raise refusal(errno.EBUSY)
            radio.busy.add(core)
            self._depth = radio.kernel_buffers[core]

    def _now(self) -> int:
        return int(self._radio.clock.now() * self._radio.rate_hz)

    def _wait_until(self, sample: float) -> None:
        self._radio.clock.wait_until(sample / self._radio.rate_hz)

    def _cross_link(self, words: Words) -> None:
        if (link_msps := self._radio.air.scene.link_msps) is not None:
            clock = self._radio.clock
            clock.wait_until(clock.now() + words.size / 2 / (link_msps * 1e6))

    def close(self) -> None:
        with self._radio.lock:
            self._radio.busy.discard(self._core)


class TxBuffer(_Buffer):
    """A cyclic buffer plays one block for ever. Any other plays its blocks in real time."""

    def __init__(self, radio: SimulatedBoard, samples: int, cyclic: bool) -> None:
        super().__init__(radio, radio.board.tx_core(), samples)
        self._cyclic = cyclic
        self._stream = sources.Stream(radio.board.tx_ports)
        self._rate_hz = radio.rate_hz
        self._play(sources.Burst(radio.board.tx_ports))

    def _play(self, source: sources.Source | None) -> None:
        with self._radio.lock:
            self._radio.playing = source
            self._radio.watch()

    def push(self, words: Words) -> None:
        """Time x all TX ports x 2."""
        self._cross_link(words)
        if self._cyclic:
            if isinstance(self._radio.playing, sources.Cycle):
                raise refusal(errno.EBUSY)
            with self._radio.lock:
                self._radio.scene_clock.spend(SceneClock.LOAD_S)
                self._play(sources.Cycle(words))
            return
        if self._rate_hz != self._radio.rate_hz:
            # Times are counted in samples, so those at the old rate mean nothing now.
            self._stream, self._rate_hz = sources.Stream(words.shape[1]), self._radio.rate_hz
        stream, now = self._stream, self._now()
        with self._radio.lock:
            if stream.blocks and now > stream.end:
                self._radio.chips[0].tx_registers.raise_flag(boards.UNDERFLOW_BIT)
            stream.append(max(now, stream.end), words)
            self._play(stream)
        self._wait_until(stream.end - max(self._depth - 1, 1) * self.samples)

    def close(self) -> None:
        """The DAC falls back to its test tones."""
        with self._radio.lock:
            for chip in self._radio.chips:
                chip.tones_enabled.value = 1
            self._play(None)
            super().close()


class _Block(NamedTuple):
    state: Snapshot
    #: In samples of real time, which places a stream.
    time: int
    #: In samples of a seeded count, which places a cyclic buffer alike in every run.
    position: int
    seed: int
    #: By the scene's clock.
    time_s: float


class RxBuffer(_Buffer):
    """The kernel fills its whole queue at once, so a read is as old as the queue is long."""

    def __init__(self, radio: SimulatedBoard, samples: int, ports: Sequence[int]) -> None:
        super().__init__(radio, radio.board.rx_core(), samples)
        self._ports = ports
        self._queue: deque[_Block] = deque()
        self._grace_s = 0.0 if radio.air.scene.real_time else _FIRST_READ_S
        with radio.lock:
            self._time, self._position = self._now(), int(radio.rng.integers(1 << 24))
            self._time_s, state = radio.start_capture(), radio.snapshot()
            for _ in range(self._depth):
                self._enqueue(state)

    def _enqueue(self, state: Snapshot) -> None:
        seed = int(self._radio.rng.integers(1 << 62))
        self._queue.append(_Block(state, self._time, self._position, seed, self._time_s))
        self._time_s += self.samples / state.rx_rate_hz
        self._time += self.samples
        self._position += self.samples

    def read(self) -> Words:
        """Time x ports x 2."""
        radio = self._radio
        with radio.lock:
            block = self._queue.popleft()
            lost = self._now() - self._time
            grace_s, self._grace_s = self._grace_s, 0.0
            if lost > grace_s * radio.rate_hz:
                radio.chips[0].rx_registers.raise_flag(boards.OVERFLOW_BIT)
                self._time += lost
                self._position += lost
                self._time_s += radio.air.scene.real_time * lost / radio.rate_hz
            radio.drift()
            radio.scene_clock.spend(self.samples / block.state.rx_rate_hz)
            radio.capture_time.last_s = block.time_s
            self._enqueue(radio.snapshot())
        start = block.position
        if isinstance(block.state.source, sources.Stream):
            start = block.time
            self._wait_until(min(start, self._now() + self._depth * self.samples) + self.samples)
        words = radio.digitise(
            block.state, start, self.samples, self._ports, block.seed, block.time_s
        )
        self._cross_link(words)
        return words


def spread(data: bytes, rails: Sequence[int], ports: int) -> Words:
    """The words of all ports, from the interleaved samples of some rails."""
    given = np.frombuffer(data, "<i2").reshape(-1, len(rails))
    if len(rails) == 2 * ports:
        return given.reshape(-1, ports, 2)
    words = np.zeros((len(given), 2 * ports), np.int16)
    words[:, rails] = given
    return words.reshape(-1, ports, 2)
