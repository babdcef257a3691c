"""The text protocol of iiod 0.24, for one connection."""

import errno
import re
from collections.abc import Callable
from dataclasses import dataclass
from io import BufferedIOBase

from dfrc_hil.hardware.boards import MAX_BUFFER_BYTES
from dfrc_hil.simulator.attributes import Attribute, refusal
from dfrc_hil.simulator.buffers import RxBuffer, TxBuffer, spread
from dfrc_hil.simulator.transceiver import SimulatedBoard

MAX_LINE_BYTES = 1024
MAX_VALUE_BYTES = 1 << 16
MAX_KERNEL_BUFFERS = 64

_VERSION = b"0.24.dfrcsim\n"
_COUNT = re.compile(r"[0-9]{1,18}")
_MASK = re.compile(r"[0-9a-fA-F]{8}")


class _Hangup(Exception):
    """The connection ends here, after this last reply."""

    def __init__(self, reply: bytes = b"") -> None:
        self.reply = reply


@dataclass
class _Open:
    buffer: TxBuffer | RxBuffer
    mask: int
    rails: list[int]

    def check_size(self, size: int) -> None:
        sample = 2 * len(self.rails)
        if not 0 < size <= sample * self.buffer.samples or size % sample:
            raise refusal(errno.EINVAL)


def _number(value: int) -> bytes:
    return b"%d\n" % value


def _sized(data: bytes) -> bytes:
    return _number(len(data)) + data + b"\n"


def _count(word: str) -> int:
    if not _COUNT.fullmatch(word):
        raise refusal(errno.EINVAL)
    return int(word)


class Session:
    """Answers commands until the client leaves, and then frees its buffers."""

    def __init__(
        self, radio: SimulatedBoard, reader: BufferedIOBase, send: Callable[[bytes], object]
    ):
        self._radio, self._reader, self._send = radio, reader, send
        self._open: dict[str, _Open] = {}
        # Each command's handler, and the fewest and most words that follow it.
        self._commands: dict[str, tuple[Callable[..., bytes], int, int]] = {
            "PRINT": (lambda: _sized(radio.xml()), 0, 0),
            "VERSION": (lambda: _VERSION, 0, 0),
            "TIMEOUT": (self._timeout, 1, 1),
            "GETTRIG": (self._trigger, 1, 1),
            "SET": (self._set, 3, 3),
            "READ": (self._read, 2, 4),
            "WRITE": (self._write, 2, 5),
            "OPEN": (self._open_buffer, 3, 4),
            "CLOSE": (self._close_buffer, 1, 1),
            "READBUF": (self._read_buffer, 2, 2),
            "WRITEBUF": (self._write_buffer, 2, 2),
        }

    def run(self) -> None:
        try:
            while True:
                self._send(self._answer(self._next_words()))
        except _Hangup as hangup:
            self._send(hangup.reply)
        finally:
            while self._open:
                self._open.popitem()[1].buffer.close()

    def _next_words(self) -> list[str]:
        while True:
            line = self._reader.readline(MAX_LINE_BYTES)
            if not line.endswith(b"\n"):
                raise _Hangup(_number(-errno.EINVAL) if len(line) == MAX_LINE_BYTES else b"")
            if words := line.decode("ascii", "replace").split():
                return words

    def _answer(self, words: list[str]) -> bytes:
        verb, *arguments = words
        if verb.upper() in ("EXIT", "QUIT"):
            raise _Hangup
        try:
            # BINARY and ZPRINT are refused too, which makes newer clients fall back.
            handler, fewest, most = self._commands.get(verb.upper(), (bytes, 1, 0))
            if not fewest <= len(arguments) <= most:
                raise refusal(errno.EINVAL)
            return handler(*arguments)
        except OSError as error:
            return _number(-(error.errno or errno.EIO))

    def _payload(self, size: int) -> bytes:
        data = self._reader.read(size)
        if len(data) < size:
            raise _Hangup
        return data

    def _timeout(self, milliseconds: str) -> bytes:
        _count(milliseconds)
        return _number(0)

    def _trigger(self, device: str) -> bytes:
        self._radio.device(device)
        return _number(-errno.ENOENT)

    def _set(self, device: str, key: str, value: str) -> bytes:
        name = self._radio.device(device).name
        valid = key.upper() == "BUFFERS_COUNT" and name in self._radio.kernel_buffers
        if not valid or not 1 <= _count(value) <= MAX_KERNEL_BUFFERS:
            raise refusal(errno.EINVAL)
        self._radio.kernel_buffers[name] = int(value)
        return _number(0)

    def _attribute(self, device_id: str, *path: str) -> Attribute:
        device = self._radio.device(device_id)
        kind = path[0].upper() if len(path) > 1 else ""
        if len(path) == 3 and kind in ("INPUT", "OUTPUT"):
            attributes = device.channel(path[1], kind == "OUTPUT").attributes
        elif len(path) == 2 and kind in ("DEBUG", "BUFFER"):
            attributes = device.debug if kind == "DEBUG" else device.buffer
        elif len(path) == 1:
            attributes = device.attributes
        else:
            raise refusal(errno.EINVAL)
        if path[-1] not in attributes:
            raise refusal(errno.ENOENT)
        return attributes[path[-1]]

    def _read(self, *path: str) -> bytes:
        return _sized(self._attribute(*path).read().encode("ascii", "replace") + b"\0")

    def _write(self, *words: str) -> bytes:
        size = _count(words[-1])
        if size > MAX_VALUE_BYTES:
            # The value follows unasked, so there is no finding the next command.
            raise _Hangup(_number(-errno.EFBIG))
        text = self._payload(size).decode("ascii", "replace")
        self._radio.write(self._attribute(*words[:-1]), text)
        return _number(size)

    def _open_buffer(self, device_id: str, samples: str, mask: str, mode: str = "") -> bytes:
        radio, device = self._radio, self._radio.device(device_id)
        if not _MASK.fullmatch(mask) or mode.upper() not in ("", "CYCLIC"):
            raise refusal(errno.EINVAL)
        bits, count = int(mask, 16), _count(samples)
        rails = [rail for rail in range(32) if bits >> rail & 1]
        present = sum(channel.scan is not None for channel in device.channels)
        # The cores pack 1, 2, 4 or 8 rails; three channels have no mask.
        if not count or len(rails) not in (1, 2, 4, 8) or rails[-1] >= present:
            raise refusal(errno.EINVAL)
        if 2 * len(rails) * count > MAX_BUFFER_BYTES:
            raise refusal(errno.ENOMEM)
        buffer: TxBuffer | RxBuffer
        if device.name == radio.board.tx_core():
            buffer = TxBuffer(radio, count, cyclic=bool(mode))
        else:
            buffer = RxBuffer(radio, count, sorted({rail // 2 for rail in rails}))
        self._open[device.name] = _Open(buffer, bits, rails)
        return _number(0)

    def _opened(self, device_id: str) -> _Open:
        name = self._radio.device(device_id).name
        if name not in self._open:
            raise refusal(errno.EBADF)
        return self._open[name]

    def _close_buffer(self, device_id: str) -> bytes:
        self._opened(device_id).buffer.close()
        del self._open[self._radio.device(device_id).name]
        return _number(0)

    def _read_buffer(self, device_id: str, size: str) -> bytes:
        opened = self._opened(device_id)
        if not isinstance(opened.buffer, RxBuffer):
            raise refusal(errno.EBADF)
        opened.check_size(_count(size))
        ports = sorted({rail // 2 for rail in opened.rails})
        columns = [2 * ports.index(rail // 2) + rail % 2 for rail in opened.rails]
        words = opened.buffer.read().reshape(-1, 2 * len(ports))
        if len(columns) < words.shape[1]:
            words = words[:, columns]
        return b"%d\n%08x\n" % (int(size), opened.mask) + words.astype("<i2").tobytes()[: int(size)]

    def _write_buffer(self, device_id: str, size: str) -> bytes:
        opened = self._opened(device_id)
        if not isinstance(opened.buffer, TxBuffer):
            raise refusal(errno.EBADF)
        opened.check_size(_count(size))
        self._send(_number(0))
        opened.buffer.push(
            spread(self._payload(int(size)), opened.rails, self._radio.board.tx_ports)
        )
        return _number(int(size))
