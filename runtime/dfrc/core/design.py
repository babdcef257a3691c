"""What a solver answers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dfrc.core.arrays import Complex, Real

#: In the order of the kernel's `dfrc_status`.
STATUSES = ("optimal", "infeasible", "reduced", "timeout", "failed")


@dataclass(slots=True, eq=False)
class Design:
    """One answer. x[n] = w_comm @ c[n] + w_radar @ s[n], for unit-power symbols and codes.

    | status     | meaning                                              | precoder        |
    |------------|------------------------------------------------------|-----------------|
    | optimal    | solved                                               | yes             |
    | infeasible | proven: no precoder of this method meets the targets | no              |
    | reduced    | solved with every target `backoff_db` lower          | yes             |
    | timeout    | the deadline came first                              | only if checked |
    | failed     | the solver could not decide                          | no              |

    Every precoder has been checked from its own entries: the power is exact to 1e-9, and no SINR
    is more than 0.01 dB under its target. Without one, the arrays and `radar_loss` are None.
    """

    status: str
    #: M x K. (H @ w_comm)[k, k] is real and positive; all zero for the method "radar".
    w_comm: Complex | None = None
    #: M x M.
    w_radar: Complex | None = None
    #: M x M: w_comm w_comm^H + w_radar w_radar^H.
    covariance: Complex | None = None
    #: Achieved on the given channel, one a user; minus infinity for the method "radar".
    sinr_db: Real | None = None
    radar_loss: float | None = None
    backoff_db: float = 0.0
    iterations: int = 0
    solve_ms: float = 0.0
    #: With `channel_error_power`: each user's predicted chance of missing its target.
    outage: Real | None = None


class DesignBatch(tuple[Design, ...]):
    """One `Design` a subcarrier. Its attributes gather theirs, with NaN for a missing precoder."""

    #: K and M.
    channel_shape: tuple[int, int]

    def __new__(cls, designs: Iterable[Design], channel_shape: tuple[int, int]) -> Self:
        batch = super().__new__(cls, designs)
        batch.channel_shape = channel_shape
        return batch

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self), self.channel_shape

    def _stack(self, name: str, shape: tuple[int, ...], dtype: type) -> NDArray[Any]:
        stacked: NDArray[Any] = np.full((len(self), *shape), np.nan, dtype)
        for index, design in enumerate(self):
            if (value := getattr(design, name)) is not None:
                stacked[index] = value
        return stacked

    @property
    def status(self) -> list[str]:
        return [design.status for design in self]

    @property
    def w_comm(self) -> Complex:
        return self._stack("w_comm", self.channel_shape[::-1], complex)

    @property
    def w_radar(self) -> Complex:
        return self._stack("w_radar", self.channel_shape[1:] * 2, complex)

    @property
    def covariance(self) -> Complex:
        return self._stack("covariance", self.channel_shape[1:] * 2, complex)

    @property
    def sinr_db(self) -> Real:
        return self._stack("sinr_db", self.channel_shape[:1], float)

    @property
    def radar_loss(self) -> Real:
        return self._stack("radar_loss", (), float)

    @property
    def backoff_db(self) -> Real:
        return self._stack("backoff_db", (), float)

    @property
    def outage(self) -> Real:
        return self._stack("outage", self.channel_shape[:1], float)

    @property
    def iterations(self) -> list[int]:
        return [design.iterations for design in self]

    @property
    def solve_ms(self) -> Real:
        return self._stack("solve_ms", (), float)


def design_fields(design: Design | DesignBatch, encode: Callable[[Complex], Any]) -> dict[str, Any]:
    """A design as the wire and design files hold it. `encode` gives a matrix its form."""
    if isinstance(design, DesignBatch):
        return {"status": "batch", "designs": [design_fields(item, encode) for item in design]}
    return {
        "status": design.status,
        "w_comm": None if design.w_comm is None else encode(design.w_comm),
        "w_radar": None if design.w_radar is None else encode(design.w_radar),
        "sinr_db": None if design.sinr_db is None else design.sinr_db.tolist(),
        "radar_loss": design.radar_loss,
        "backoff_db": design.backoff_db,
        "outage": None if design.outage is None else design.outage.tolist(),
        "iterations": design.iterations,
        "solve_ms": design.solve_ms,
    }
