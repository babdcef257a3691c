"""Spare a real-time loop the unpacking and checking of options that it has sent before.

Such a loop's requests differ only in their `id` and their channel's data. A frame whose other
bytes are those of a request that passed every check must unpack to the same options. Anything
else, and anything doubtful, takes the ordinary way.
"""

import struct
from typing import NamedTuple

import msgpack

from dfrc.net import wire
from dfrc.net.service.job import Job, Plan
from dfrc.net.service.unpack import SCALAR_MARKERS

MAX_PLANS = 256
_MAX_FRAME_BYTES = 1 << 14


class _Layout(NamedTuple):
    #: Cuts a frame in five. The second and fourth parts are the id and the data, in either order.
    cutter: struct.Struct
    id_first: bool
    #: By the first, third and fifth parts.
    plans: dict[tuple[bytes, ...], Plan]


class Repeats:
    """The caller holds a lock around both methods."""

    def __init__(self) -> None:
        self._layouts: dict[int, _Layout] = {}
        self._learnt = 0

    def recall(self, job: Job) -> bool:
        """Fill in a job as `Job.read` would, if its like has been seen."""
        layout = self._layouts.get(len(job.frame))
        if layout is None:
            return False
        parts = layout.cutter.unpack(job.frame)
        plan = layout.plans.get(parts[::2])
        if plan is None:
            return False
        packed_id, data = parts[1::2] if layout.id_first else parts[3::-2]
        if packed_id:
            if packed_id[0] not in SCALAR_MARKERS:
                return False
            try:
                job.id = msgpack.unpackb(packed_id)
            except ValueError:
                return False
        job.plan, job.data, job.stream, job.large = plan, data, plan.stream, plan.large
        job.deadline = job.arrived + plan.seconds
        return True

    def learn(self, job: Job) -> None:
        """Remember a job that was read the ordinary way and passed its checks."""
        if job.plan is None or job.message is None or len(job.frame) > _MAX_FRAME_BYTES:
            return
        id_span, data_span = _spans(job.frame, len(job.message["channel"]["data"]))
        if id_span[1] - id_span[0] > wire.MAX_NAME_BYTES:
            return
        if self._learnt >= MAX_PLANS:
            self._layouts.clear()
            self._learnt = 0
        a, b, c, d = sorted(id_span + data_span)
        cuts = f"{a}s{b - a}s{c - b}s{d - c}s{len(job.frame) - d}s"
        id_first = id_span < data_span
        layout = self._layouts.get(len(job.frame))
        if layout is None or (layout.cutter.format, layout.id_first) != (cuts, id_first):
            layout = self._layouts[len(job.frame)] = _Layout(struct.Struct(cuts), id_first, {})
        layout.plans[layout.cutter.unpack(job.frame)[::2]] = job.plan
        self._learnt += 1


def _spans(frame: bytes, data_bytes: int) -> tuple[tuple[int, int], tuple[int, int]]:
    """Where the id is, with its header, and the channel's data, without. No id is (0, 0)."""
    reader = msgpack.Unpacker(max_buffer_size=len(frame))
    reader.feed(frame)
    id_span = data_span = 0, 0
    for _ in range(reader.read_map_header()):
        key, start = reader.unpack(), reader.tell()
        if key == "channel":
            for _ in range(reader.read_map_header()):
                inner = reader.unpack()
                reader.skip()
                if inner == "data":
                    data_span = reader.tell() - data_bytes, reader.tell()
        else:
            reader.skip()
            if key == "id":
                id_span = start, reader.tell()
    return id_span, data_span
