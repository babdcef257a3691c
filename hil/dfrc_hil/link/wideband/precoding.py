"""One precoder for each resource block, from a batch in which some may have none."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from dfrc import Design, DesignBatch
from dfrc.core.arrays import Complex
from dfrc.core.design import STATUSES
from dfrc.core.errors import DfrcError


@dataclass(frozen=True)
class BandPrecoder:
    """Of unit total power in each block."""

    #: Blocks x antennas x users. Zero in a block that carries the radar alone.
    w_comm: Complex
    w_radar: Complex
    #: The mean over the blocks.
    radar_loss: float
    #: The largest of any block.
    backoff_db: float

    @classmethod
    def of(cls, batch: DesignBatch, total_power: float, radar_alone: Callable[[], Design]) -> Self:
        """A block without a precoder gets the design that `radar_alone` gives."""
        w_comm, w_radar, losses = batch.w_comm, batch.w_radar, batch.radar_loss
        if any(missing := [design.w_comm is None for design in batch]):
            radar = radar_alone()
            if radar.w_radar is None:
                raise DfrcError(f"the radar alone has no precoder: the status is {radar.status}")
            w_comm[missing], w_radar[missing], losses[missing] = 0, radar.w_radar, radar.radar_loss
        size = np.sqrt(total_power)
        return cls(
            w_comm / size, w_radar / size, float(losses.mean()), float(batch.backoff_db.max())
        )

    @property
    def covariances(self) -> Complex:
        """Blocks x antennas x antennas."""
        both = np.concatenate([self.w_comm, self.w_radar], axis=-1)
        return both @ both.conj().mT


def band_status(batch: DesignBatch) -> str:
    """That of the blocks which serve the users, if there are any; else the commonest."""
    serving = {design.status for design in batch if design.w_comm is not None}
    if serving:
        return next(status for status in ("timeout", "reduced", "optimal") if status in serving)
    return max(STATUSES, key=batch.status.count)


def count_faded(batch: DesignBatch) -> int:
    """The blocks that do not meet the targets: they have lower ones, or the radar alone."""
    return sum(design.w_comm is None or design.backoff_db > 0 for design in batch)
