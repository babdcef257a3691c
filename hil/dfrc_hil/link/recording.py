"""Multi-channel SigMF recordings of converter samples."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, Self

from dfrc.core import textfile
from dfrc.core.errors import InputError, require
from dfrc.files import outputs
from dfrc_hil.hardware.dac import Words
from dfrc_hil.hardware.radio import Radio

FORMAT_VERSION = 1
_META, _DATA = ".sigmf-meta", ".sigmf-data"
_MAX_META_BYTES = 1 << 30


def _is_ours(meta: Path) -> bool:
    try:
        header = json.loads(textfile.read_text(meta, _MAX_META_BYTES))["global"]
        version = header["dfrc:format_version"]
    except (InputError, ValueError, LookupError, TypeError, RecursionError):
        return False
    textfile.check_version(meta, version, FORMAT_VERSION)
    return True


class _Block(NamedTuple):
    start: int
    end: int
    label: str
    time: datetime


class _NothingRecorded(Exception):
    pass


class Recorder:
    """NAME.sigmf-data and NAME.sigmf-meta. Each block of samples is one annotated capture."""

    def __init__(self, name: str | os.PathLike[str]) -> None:
        self._sigmf = require("sigmf", "hil")
        base = os.fspath(name).removesuffix(_META).removesuffix(_DATA).removesuffix(".sigmf")
        if base.rpartition(os.sep)[2] in ("", ".", ".."):
            raise InputError(f"the recording needs a file name, such as {Path(base, 'run')}")
        self._meta_path = outputs.claim(base + _META, _is_ours)
        self._data_path = outputs.claim(base + _DATA, lambda _: self._meta_path.exists())
        self._blocks: list[_Block] = []

    @contextmanager
    def open(self, radio: Radio, side: str, ports: Sequence[int]) -> Iterator[Self]:
        """Record `ports` of the "rx" or "tx" side. The files appear however the block ends.

        The radio is closed first, since hashing a long recording takes a while.
        """
        with ExitStack() as files:
            files.enter_context(suppress(_NothingRecorded))
            scratch = files.enter_context(outputs.atomic(self._data_path))
            self._file = files.enter_context(scratch.open("wb"))
            kept = files.pop_all()
        try:
            with radio:
                yield self
        finally:
            with kept:
                if not self._blocks:
                    raise _NothingRecorded  # An older recording then stays as it is.
                self._file.truncate(4 * len(ports) * self._blocks[-1].end)
                self._file.flush()
                recording = self._sigmf.SigMFFile(self._metadata(radio, side, ports), scratch)
                recording.validate()
                meta = kept.enter_context(outputs.atomic(self._meta_path))
                meta.write_text(recording.dumps() + "\n")

    def add(self, words: Words, label: str) -> None:
        self._file.write(words.astype("<i2").tobytes())
        start = self._blocks[-1].end if self._blocks else 0
        self._blocks.append(_Block(start, start + len(words), label, datetime.now(UTC)))

    def _metadata(self, radio: Radio, side: str, ports: Sequence[int]) -> dict[str, Any]:
        assert radio.settings is not None
        header = {
            "core:datatype": "ci16_le",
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
        }
        captures = [
            {
                "core:sample_start": block.start,
                "core:frequency": radio.settings.freq_hz,
                "core:datetime": block.time.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
            }
            for block in self._blocks
        ]
        annotations = [
            {"core:sample_start": start, "core:sample_count": end - start, "core:label": label}
            for start, end, label, _ in self._blocks
        ]
        return {"global": header, "captures": captures, "annotations": annotations}
