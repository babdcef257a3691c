"""Ways of capturing that suit any `Receiver`: dated bursts, and a gain that does not clip."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfrc.core import checks
from dfrc.core.arrays import Real
from dfrc.core.errors import InputError
from dfrc_hil.hardware.boards import FULL_SCALE
from dfrc_hil.hardware.dac import Words
from dfrc_hil.hardware.interface import Receiver

#: The gaps between bursts differ from their mean by up to this share.
JITTER = 0.4
# A clipped capture does not show by how much.
_BACK_OFF_DB = 18
_NEAR_ENOUGH_DB = 3
_MAX_CAPTURES = 8


class Bursts(NamedTuple):
    #: Bursts x samples x ports x (I, Q).
    words: Words
    #: When each began, by the radio's clock.
    times_s: Real


def capture_bursts(
    radio: Receiver, count: int, samples: int, ports: Sequence[int], interval_s: float = 4e-3
) -> Bursts:
    """Captures `interval_s` apart on average, or as soon as the radio can.

    The gaps are uneven, since even ones would make some speeds look alike.
    """
    count = checks.count("the number of bursts", count)
    spread = np.random.default_rng(count).uniform(-JITTER, JITTER, count)
    words, times_s = [], [0.0] * count
    for index, gap_s in enumerate(checks.number("interval_s", interval_s, 0) * (1 + spread)):
        if index:
            radio.wait_until(times_s[index - 1] + gap_s)
        words.append(radio.capture(samples, ports))
        times_s[index] = radio.captured_at_s
    return Bursts(np.stack(words), np.array(times_s))


def clipped(words: Words) -> int:
    """The samples whose I or Q is at the ADC's full scale."""
    full = np.abs(words) >= FULL_SCALE - 1
    return int(np.count_nonzero(full[..., 0] | full[..., 1]))


def fit_rx_gain(
    radio: Receiver, samples: int, ports: Sequence[int] = (0,), peak_dbfs: float = -9.0
) -> float:
    """Set the RX gain so that what is on air now peaks near `peak_dbfs`, and return it."""
    if radio.settings is None:
        raise InputError(f"{radio.name} has no frequency yet; configure it first")
    gain_db, limits = radio.settings.rx_gain_db, radio.rx_gain_range_db
    for _ in range(_MAX_CAPTURES):
        peak = max(int(np.abs(radio.capture(samples, ports)).max()), 1)
        change_db = peak_dbfs - 20 * np.log10(peak / FULL_SCALE)
        if peak >= FULL_SCALE - 1:
            change_db = -_BACK_OFF_DB
        wanted_db = float(np.clip(round(gain_db + change_db), *limits))
        if abs(change_db) <= _NEAR_ENOUGH_DB or wanted_db == gain_db:
            break
        radio.set_rx_gain(gain_db := wanted_db)
    return gain_db
