from collections.abc import Sequence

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
