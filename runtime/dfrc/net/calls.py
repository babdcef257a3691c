"""What a client asks: a design through the C codec, or any other message."""

import itertools
from dataclasses import dataclass
from typing import Any

import msgpack
import numpy as np

from dfrc import _kernel
from dfrc.core.arrays import COMPLEX, Complex, Real
from dfrc.core.design import STATUSES, Design, DesignBatch
from dfrc.core.request import METHODS, Request
from dfrc.net import wire


def pack(value: object) -> bytes:
    packed: bytes = msgpack.packb(value, unicode_errors="replace")
    return packed


class MessageCall:
    """Any message that has a whole number as its `id`."""

    def __init__(self, message: dict[str, Any]) -> None:
        self.id: int = message["id"]
        self._message = message

    def write(self, waited_ms: float) -> bytes:
        """The request, once other services have had `waited_ms` to answer it."""
        if (deadline_ms := self._message.get("deadline_ms")) is None:
            return pack(self._message)
        return pack(self._message | {"deadline_ms": max(deadline_ms - waited_ms, 0.0)})

    def room(self) -> None:
        return None


@dataclass(slots=True, eq=False)
class DesignCall:
    id: int
    request: Request
    deadline_ms: float
    #: Packed, or empty.
    stream: bytes
    scenario: bytes
    _room: "_kernel.Room | None" = None

    def write(self, waited_ms: float) -> "_kernel.Asked":
        request = self.request
        return (
            request.channel,
            request.sinr_db,
            request.noise_power,
            request.channel_error_power,
            METHODS.index(request.method),
            request.on_infeasible == "reduce",
            request.outage,
            self.deadline_ms - waited_ms if waited_ms < self.deadline_ms else 0.0,
            self.stream,
            self.scenario,
        )

    def room(self) -> "_kernel.Room":
        """Arrays for the reply. They are made while the request is on its way."""
        if self._room is None:
            shape = self.request.channel.shape
            batch, antennas = shape[:-2], shape[-1]
            self._room = (
                np.empty((*batch, antennas, shape[-2]), COMPLEX),
                np.empty((*batch, antennas, antennas), COMPLEX),
                np.empty((*batch, antennas, antennas), COMPLEX),
                np.empty(shape[:-1]),
                None if self.request.channel_error_power is None else np.empty(shape[:-1]),
            )
        return self._room

    def read(self, reply: "dict[str, Any] | list[_kernel.Answered]") -> Design | DesignBatch:
        """A map is what the codec left: a radar design of a size not known before, or nonsense."""
        shape = self.request.channel.shape
        if isinstance(reply, list):
            if len(shape) == 2:
                return _design(reply[0], *self.room())
            rows = (itertools.repeat(None) if array is None else array for array in self.room())
            return DesignBatch(map(_design, reply, *rows), shape[1:])
        try:
            if len(shape) == 2:
                return wire.read_design(reply)
            if len(reply["designs"]) != shape[0]:
                raise ValueError(f"{len(reply['designs'])} designs for {shape[0]} subcarriers")
            return DesignBatch(map(wire.read_design, reply["designs"]), shape[1:])
        except (KeyError, TypeError, ValueError) as error:
            raise wire.ServiceError(f"the service's reply is not a design: {error!r}") from error


def _design(
    answered: "_kernel.Answered",
    w_comm: Complex,
    w_radar: Complex,
    covariance: Complex,
    sinr_db: Real,
    outage: Real | None,
) -> Design:
    status, has_precoder, has_outage, loss, backoff_db, iterations, solve_ms = answered
    if not has_precoder:
        return Design(STATUSES[status], iterations=iterations, solve_ms=solve_ms)
    return Design(
        STATUSES[status],
        w_comm,
        w_radar,
        covariance,
        sinr_db,
        loss,
        backoff_db,
        iterations,
        solve_ms,
        outage if has_outage else None,
    )
