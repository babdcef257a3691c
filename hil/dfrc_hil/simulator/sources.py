"""What a DAC can be playing. Each source gives TX ports x time, with full scale at one."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dfrc_hil.hardware.boards import DAC_SHIFT, FULL_SCALE, MAX_BUFFER_BYTES
from dfrc_hil.hardware.dac import Words, to_complex
from dfrc_hil.phy.loopback import complex_noise
from dfrc_hil.phy.modulation import Symbols

_HISTORY_BYTES = 5 * MAX_BUFFER_BYTES
_HISTORY_BLOCKS = 1024


class Source(Protocol):
    @property
    def kind(self) -> str:
        """One of "data", "tone" and "burst"."""

    def play(self, start: int, count: int) -> Symbols: ...


def _convert(words: Words) -> Symbols:
    return np.divide(to_complex(words >> DAC_SHIFT), np.float32(FULL_SCALE), order="C")


@dataclass(frozen=True)
class Tones:
    ports: int
    #: Port, 1 for I or 1j for Q, scale, cycles a sample, and phase in radians.
    tones: Sequence[tuple[int, complex, float, float, float]]
    kind = "tone"

    def play(self, start: int, count: int) -> Symbols:
        samples = np.zeros((self.ports, count), np.complex64)
        time = np.arange(start, start + count)
        for port, rail, scale, cycles, phase in self.tones:
            samples[port] += rail * scale * np.sin(2 * np.pi * cycles * time + phase)
        return samples


@dataclass(frozen=True)
class Burst:
    """Junk, from a buffer that has no samples yet or a chip that is tuning."""

    ports: int
    kind = "burst"

    def play(self, start: int, count: int) -> Symbols:
        noise = complex_noise(np.random.default_rng(abs(start)), self.ports, count)
        return (noise / 2).astype(np.complex64)


@dataclass(frozen=True)
class Cycle:
    words: Words
    kind = "data"

    def play(self, start: int, count: int) -> Symbols:
        if start == 0 and count == len(self.words):
            return _convert(self.words)
        return _convert(self.words.take(np.arange(start, start + count) % len(self.words), axis=0))


class Stream:
    """Recent blocks, each at its own time in samples. Between them is silence."""

    kind = "data"

    def __init__(self, ports: int) -> None:
        self.ports = ports
        self.blocks: deque[tuple[int, Words]] = deque(maxlen=_HISTORY_BLOCKS)
        #: When the last block ends.
        self.end = 0

    def append(self, start: int, words: Words) -> None:
        self.blocks.append((start, words))
        self.end = start + len(words)
        while len(self.blocks) > 1 and sum(w.nbytes for _, w in self.blocks) > _HISTORY_BYTES:
            self.blocks.popleft()

    def play(self, start: int, count: int) -> Symbols:
        samples = np.zeros((self.ports, count), np.complex64)
        for begin, words in self.blocks.copy():
            first, last = max(start, begin), min(start + count, begin + len(words))
            if first < last:
                played = words[first - begin : last - begin]
                samples[:, first - start : last - start] = _convert(played)
        return samples
