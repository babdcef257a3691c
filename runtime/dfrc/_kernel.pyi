from dfrc.core.arrays import Complex, Real

MAX_ANTENNAS: int
MAX_USERS: int
MAX_TARGETS: int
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
        /,
    ) -> None: ...
    def workspace_doubles(self, users: int, path: int, /) -> int: ...
    def tracking_doubles(self, users: int, path: int, /) -> int: ...

def solve(
    scenario: Scenario,
    method: int,
    channel: Complex,
    sinr_db: Real,
    noise_power: Real,
    room: tuple[Complex, Complex, Complex, Real],
    reduce: bool,
    seconds_left: float,
    tracking: Real | None,
    threads: int,
    path: int,
) -> list[tuple[int, bool, float, float, int, float]]: ...
def finish(
    scenario: Scenario,
    method: int,
    channel: Complex,
    sinr_db: Real,
    noise_power: Real,
    room: tuple[Complex, Complex, Complex, Real],
    relaxed: Complex | None,
    blocks: Complex | None,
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
