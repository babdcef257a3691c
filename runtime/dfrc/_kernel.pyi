from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from dfrc.core.arrays import Complex, Real

MAX_ANTENNAS: int
MAX_USERS: int
MAX_TARGETS: int
MAX_PROBES: int
MAX_LIMITS: int
MAX_SINR_DB: float

class Scenario:
    def __init__(
        self,
        probes: Complex,
        weights: Real,
        targets: Complex,
        pair_weight: float,
        total_power: float,
        per_antenna: bool,
        objective: int = 0,
        slopes: Complex | None = None,
        groups: Sequence[int] | None = None,
        caps: int = 0,
        limit_vectors: Complex | None = None,
        limit_powers: Real | None = None,
        /,
    ) -> None: ...
    def workspace_doubles(self, users: int, path: int, /) -> int: ...
    def tracking_doubles(self, users: int, path: int, /) -> int: ...

def solve(
    scenario: Scenario,
    channel: Complex,
    sinr_db: Real,
    noise_power: Real,
    method: int,
    room: tuple[Complex, Complex, Complex, Real],
    reduce: bool,
    deadline: float,
    channel_error_power: Real | None,
    outage: float,
    predicted_outage: Real | None,
    tracking: Real | None,
    threads: int,
    path: int,
    /,
) -> list[tuple[int, bool, float, float, int, float]]: ...
def finish(
    scenario: Scenario,
    channel: Complex,
    sinr_db: Real,
    noise_power: Real,
    method: int,
    room: tuple[Complex, Complex, Complex, Real],
    relaxed: Complex | None,
    blocks: Complex | None,
    /,
) -> float: ...
def split_channel(
    scenario: Scenario,
    channel: Complex,
    sinr_db: Real,
    noise_power: Real,
    basis: Complex,
    factor: Complex,
    noise: Real,
    /,
) -> None: ...
def all_finite(array: Complex, /) -> bool: ...
def path_available(path: int, /) -> bool: ...

# The network side: binding/wire.c, service.c and client.c.

WIRE_VERSION: int
WIRE_MAX_REQUEST_BYTES: int
WIRE_MAX_FRAME_BYTES: int
WIRE_MAX_REPLY_BYTES: int
WIRE_MAX_VALUES: int
WIRE_MAX_DEPTH: int
WIRE_MAX_NAME_BYTES: int
#: The upper edges of the latency histogram.
BUCKETS_S: tuple[float, ...]

#: channel, sinr_db, noise_power, channel_error_power, method, reduce, outage, deadline_ms, and the
#: packed stream and scenario (or b"").
Asked: TypeAlias = tuple[Complex, Real, Real, Real | None, int, bool, float, float, bytes, bytes]
#: w_comm, w_radar, covariance, sinr_db, outage.
Room: TypeAlias = tuple[Complex, Complex, Complex, Real, Real | None]
#: status, has a precoder, has an outage, radar_loss, backoff_db, iterations, solve_ms.
Answered: TypeAlias = tuple[int, bool, bool, float, float, int, float]
_Host: TypeAlias = Callable[[bytes, float, Any], tuple[bytes, list[int], list[int]] | None]

def load_zmq(path: bytes, /) -> None: ...

# Gives the request's size; one past the limit is not sent. BlockingIOError: it is not connected.
def send(socket: int, id: int, request: bytes | Asked, /) -> int: ...

# Gives the designs if they answer `id` and fit `room`, or else the frame; None after silence or a
# signal. The times are on the clock of `time.monotonic`.
def receive(
    socket: int, id: int, room: Room | None, until: float, spin_until: float, /
) -> list[Answered] | bytes | None: ...

# server/server.h. `keep` and `tracking` refer to the request that the calling thread is answering.
class Server:
    def __init__(
        self,
        *,
        socket: int,
        description: bytes,
        screen: _Host,
        answer: _Host,
        workers: int,
        queue: int,
        queue_bytes: int,
        unread_bytes: int,
        streams: int,
        stream_bytes: int,
        scenarios: int,
        scenario_bytes: int,
        grid_points: int,
        spin_s: float,
        path: int,
    ) -> None: ...
    def work(self) -> None: ...
    def stop(self) -> None: ...
    def close(self) -> None: ...
    def report(self) -> bytes: ...
    def keep(
        self, scenario: object, native: Scenario | None, antennas: int, size: int, /
    ) -> None: ...
    def tracking(self, subcarriers: int, doubles: int, /) -> memoryview | None: ...
