"""Multi-channel SigMF recordings of converter samples, and of the frames that the radar sent."""

import json
import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dfrc.core import checks, textfile
from dfrc.core.errors import InputError, require
from dfrc.files import outputs
from dfrc_hil.hardware.dac import Words
from dfrc_hil.hardware.receiving import BaseRadio
from dfrc_hil.phy.modulation import Symbols

FORMAT_VERSION = 1
_META, _DATA, _SENT = ".sigmf-meta", ".sigmf-data", "-sent"
_MAX_META_BYTES = 1 << 30
# One sample of one channel.
_TYPES: dict[str, np.dtype[Any]] = {"ci16_le": np.dtype(("<i2", 2)), "cf32_le": np.dtype("<c8")}


def _read_metadata(meta: Path) -> dict[str, Any] | None:
    """None if dfrc did not write it."""
    text = textfile.read_text(meta, _MAX_META_BYTES)
    try:
        fields: dict[str, Any] = json.loads(text)
        version = fields["global"]["dfrc:format_version"]
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
    textfile.check_version(meta, version, FORMAT_VERSION)
    return fields


def _is_ours(meta: Path) -> bool:
    try:
        textfile.read_text(meta, _MAX_META_BYTES)
    except InputError:
        return False
    return _read_metadata(meta) is not None


def _base(name: str | os.PathLike[str]) -> str:
    base = os.fspath(name).removesuffix(_META).removesuffix(_DATA).removesuffix(".sigmf")
    if base.rpartition(os.sep)[2] in ("", ".", ".."):
        raise InputError(f"the recording needs a file name, such as {Path(base, 'run')}")
    return base


class Block(NamedTuple):
    start: int
    length: int
    label: str
    #: By the radio's clock, for the radar's bursts.
    time_s: float | None


class Recorder:
    """NAME.sigmf-data and NAME.sigmf-meta. Each block of samples is one annotated capture."""

    def __init__(self, name: str | os.PathLike[str]) -> None:
        self._sigmf, self._base = require("sigmf", "hil"), _base(name)
        self._meta_path = outputs.claim(self._base + _META, _is_ours)
        self._data_path = outputs.claim(self._base + _DATA, lambda _: self._meta_path.exists())
        #: More global fields.
        self.header: dict[str, Any] = {}
        self._blocks: list[tuple[Block, datetime]] = []
        self._files, self._channels = ExitStack(), 0
        self._sent: Recorder | None = None

    def expect_sent(self) -> "Recorder":
        """Check that NAME-sent may be written too."""
        self._sent = self._sent or Recorder(self._base + _SENT)
        return self._sent

    @contextmanager
    def open(self, radio: BaseRadio, side: str, ports: Sequence[int]) -> Iterator[Self]:
        """Record `ports` of the "rx" or "tx" side. The files appear however the block ends.

        The radio is closed first, since hashing a long recording takes a while.
        """
        try:
            with radio:
                yield self
        finally:
            with ExitStack() as saves:
                saves.callback(self._save, radio, side, ports, "ci16_le")
                if (sent := self._sent) is not None:
                    # Alone, it would only part an older recording from what was sent for that.
                    sent._blocks = sent._blocks if self._blocks else []
                    if sent._blocks:
                        sent.header["dfrc:run"] = uuid.uuid4().hex
                        self.header |= sent.header | {"dfrc:sent": sent._meta_path.name}
                    saves.callback(sent._save, radio, "air", range(sent._channels), "cf32_le")

    def add(self, words: Words, label: str, time_s: float | None = None) -> None:
        self._append(words.astype("<i2"), label, time_s)

    def add_sent(self, samples: Symbols, label: str) -> None:
        """Antennas x samples as they are radiated, for the recording NAME-sent."""
        self.expect_sent()._append(samples.T.astype("<c8"), label, None)

    def _append(self, samples: NDArray[Any], label: str, time_s: float | None) -> None:
        if not self._blocks:
            self._scratch = self._files.enter_context(outputs.atomic(self._data_path))
            self._file = self._files.enter_context(self._scratch.open("wb"))
            self._channels = samples.shape[1]
        self._file.write(samples.tobytes())
        self._blocks.append((Block(self._end, len(samples), label, time_s), datetime.now(UTC)))

    @property
    def _end(self) -> int:
        return self._blocks[-1][0].start + self._blocks[-1][0].length if self._blocks else 0

    def _save(self, radio: BaseRadio, side: str, ports: Sequence[int], datatype: str) -> None:
        if not self._blocks:
            # An older recording stays as it is: an error drops the scratch file, if there is one.
            self._files.__exit__(EOFError, EOFError(), None)
            return
        with self._files:
            self._file.truncate(_TYPES[datatype].itemsize * len(ports) * self._end)
            self._file.flush()
            fields = self._metadata(radio, side, ports, datatype)
            recording = self._sigmf.SigMFFile(fields, self._scratch)
            recording.validate()
            meta = self._files.enter_context(outputs.atomic(self._meta_path))
            meta.write_text(recording.dumps() + "\n")

    def _metadata(
        self, radio: BaseRadio, side: str, ports: Sequence[int], datatype: str
    ) -> dict[str, Any]:
        assert radio.settings is not None
        header = {
            "core:datatype": datatype,
            "core:sample_rate": radio.settings.rate_hz,
            "core:num_channels": len(ports),
            "core:recorder": "dfrc",
            "core:hw": radio.board.name,
            "core:extensions": [{"name": "dfrc", "version": "1.0.0", "optional": True}],
            "dfrc:format_version": FORMAT_VERSION,
            "dfrc:side": side,
            "dfrc:ports": list(ports),
            "dfrc:tx_gain_db": radio.settings.tx_gain_db,
            "dfrc:rx_gain_db": radio.settings.rx_gain_db,
            **self.header,
        }
        captures = [
            {
                "core:sample_start": block.start,
                "core:frequency": radio.settings.freq_hz,
                "core:datetime": time.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
            }
            for block, time in self._blocks
        ]
        annotations = [
            {"core:sample_start": start, "core:sample_count": length, "core:label": label}
            | ({} if time_s is None else {"dfrc:time_s": float(time_s)})
            for (start, length, label, time_s), _ in self._blocks
        ]
        return {"global": header, "captures": captures, "annotations": annotations}


class Recording:
    """What a `Recorder` wrote, read a block at a time."""

    def __init__(self, name: str | os.PathLike[str]) -> None:
        base = _base(name)
        self.path, self._data_path = Path(base + _META), Path(base + _DATA)
        if not os.path.lexists(self.path):
            raise InputError(f"there is no {self.path}; give the name of dfrc loop --record")
        if (fields := _read_metadata(self.path)) is None:
            raise InputError(f"{self.path} is not a recording that dfrc made")
        self.header: dict[str, Any] = fields["global"]
        try:
            self._parse(fields)
        except (InputError, LookupError, TypeError, AttributeError) as error:
            cause = error if isinstance(error, InputError) else "a field is missing or misplaced"
            raise InputError(f"the recording {self.path} is damaged: {cause}") from error

    def _parse(self, fields: dict[str, Any]) -> None:
        header = self.header
        self.datatype = checks.choice("core:datatype", header["core:datatype"], _TYPES)
        self.channels = checks.count("core:num_channels", header["core:num_channels"], 0, 1 << 10)
        self.rate_hz = checks.positive("core:sample_rate", header["core:sample_rate"])
        self.freq_hz = checks.positive("core:frequency", fields["captures"][0]["core:frequency"])
        self.blocks = [
            Block(
                checks.count("core:sample_start", note["core:sample_start"], 0),
                checks.count("core:sample_count", note["core:sample_count"]),
                str(note.get("core:label")),
                checks.number("dfrc:time_s", note["dfrc:time_s"])
                if "dfrc:time_s" in note
                else None,
            )
            for note in fields["annotations"]
        ]
        needed = max((block.start + block.length for block in self.blocks), default=0)
        size = self._data_path.stat().st_size if self._data_path.is_file() else 0
        if size < needed * self.channels * _TYPES[self.datatype].itemsize:
            raise InputError(f"{self._data_path} is missing or cut short")

    def read(self, block: Block) -> NDArray[Any]:
        """Samples x channels; for a converter's words, x (I, Q)."""
        kind = _TYPES[self.datatype]
        offset = block.start * self.channels * kind.itemsize
        flat = np.fromfile(self._data_path, kind, block.length * self.channels, offset=offset)
        return flat.reshape(block.length, self.channels, *kind.shape)

    def sent(self) -> "Recording":
        """The one that holds the radar's frames: named like this one, or else as it was written."""
        named = self.path.with_name(Path(str(self.header.get("dfrc:sent"))).name or _META)
        for path in (Path(_base(self.path) + _SENT + _META), named):
            if os.path.isfile(path):  # noqa: PTH113 (Path raises on a name that is too long)
                sent = Recording(path)
                if sent.header.get("dfrc:run") != self.header.get("dfrc:run"):
                    raise InputError(f"{path} is of another run than {self.path}")
                return sent
        raise InputError(f"{named} is missing; it holds what was sent for {self.path}")
