"""Follow targets from block to block, and point beams at them."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dfrc import Scenario
from dfrc.core.arrays import Real
from dfrc_hil.sensing.targets import Detection

#: A track ends once it has been missed in more rounds than this, and for longer than this.
MAX_MISSES, MAX_MISSED_S = 5, 1.0
#: A weaker target must be seen twice before it is a track; one in another's place, three times.
SURE_SNR_DB = 20.0
#: Of the desired pattern's area, the share that is spread over all angles to find newcomers.
SEARCH_SHARE = 0.3
MAX_BEAMS = 8

# The state is (angle, its rate, range, speed); a detection gives all but the rate.
_MEASURED = np.eye(4)[[0, 2, 3]]
# No detection is trusted beyond this, in degrees, m and m/s: a person is not a point.
_LEAST_ERRORS = np.array([0.5, 0.3, 0.05])
# How much a walker's velocity changes in a second, and how fast one may cross, in m/s.
_WANDER_MPS, _CROSSING_MPS = 0.7, 1.5
# A nearer target's angle is taken to swing as if it were at this range.
_NEAREST_M = 1.5
# The squared Mahalanobis distance within which a target continues a track as it was going.
_GATE = 25.0
# In degrees and m, beside the errors. In a track's place, a target of any speed may be its own.
_PLACE = np.array([8.0, 1.0])
_GRID_STEP_DEG = 0.5
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Track:
    id: int
    angle_deg: float
    range_m: float
    speed_mps: float


class _Filter:
    """A Kalman filter of steady rates in angle and range."""

    def __init__(self, target: Detection, time_s: float, is_apart: bool) -> None:
        from filterpy.kalman import KalmanFilter

        #: None until it is confirmed.
        self.id: int | None = None
        self.hits, self.misses, self.seen_s = 1, 0, time_s
        self.hits_needed = (1 if (target.snr_db or 0) >= SURE_SNR_DB else 2) if is_apart else 3
        values, noise = _measurement(target)
        self.kalman = kalman = KalmanFilter(4, 3)
        kalman.H, kalman.x, kalman.P = (
            _MEASURED,
            values @ _MEASURED,
            _MEASURED.T @ noise @ _MEASURED,
        )
        kalman.P[1, 1] = (_CROSSING_MPS * self._degrees_a_metre) ** 2

    @property
    def _degrees_a_metre(self) -> float:
        return math.degrees(1 / max(self.kalman.x[2], _NEAREST_M))

    def predict(self, step_s: float) -> None:
        from filterpy.common import Q_continuous_white_noise

        wander = _WANDER_MPS**2 * np.diag([self._degrees_a_metre**2, 1])
        motion = np.kron(np.eye(2), [[1, step_s], [0, 1]])
        self.kalman.predict(F=motion, Q=np.kron(wander, Q_continuous_white_noise(2, step_s)))

    def cost(self, target: Detection) -> float:
        """Twice minus the log likelihood, but for a constant; infinite outside the gate."""
        apart, spread = self._innovation(target)
        distance = float(apart @ np.linalg.solve(spread, apart))
        return distance + float(np.linalg.slogdet(spread)[1]) if distance < _GATE else math.inf

    def cost_of_turn(self, target: Detection) -> float:
        """By angle and range alone; infinite outside the track's place."""
        apart, noise = self._innovation(target)[0], np.diag(_measurement(target)[1])
        distance = float((apart[:2] ** 2 / (_PLACE**2 + 9 * noise[:2])).sum())
        return distance if distance < 1 else math.inf

    def _innovation(self, target: Detection) -> tuple[Real, Real]:
        values, noise = _measurement(target)
        return values - _MEASURED @ self.kalman.x, _MEASURED @ self.kalman.P @ _MEASURED.T + noise

    def turn(self, step_s: float) -> None:
        """Allow that the velocity changed to any other during the last step."""
        change = (2 * _CROSSING_MPS) ** 2 * np.diag([self._degrees_a_metre**2, 1])
        self.kalman.P += np.kron(change, [[step_s**2 / 3, step_s / 2], [step_s / 2, 1]])

    def update(self, target: Detection, time_s: float) -> None:
        self.kalman.update(*_measurement(target))
        self.hits, self.misses, self.seen_s = self.hits + 1, 0, time_s

    def is_lost(self, time_s: float) -> bool:
        if self.hits == 1 or self.id is None:
            return self.misses > 1
        return self.misses > MAX_MISSES and time_s - self.seen_s > MAX_MISSED_S

    def track(self, ahead_s: float) -> Track:
        assert self.id is not None
        angle, rate, distance, speed = map(float, self.kalman.x)
        angle = min(max(angle + rate * ahead_s, -90.0), 90.0)
        return Track(self.id, angle, max(distance + speed * ahead_s, 0.0), speed)


def _measurement(target: Detection) -> tuple[Real, Real]:
    values = [target.angle_deg, target.range_m, target.speed_mps]
    errors = [target.angle_error_deg, target.range_error_m, target.speed_error_mps]
    variances = np.array([error or 0 for error in errors]) ** 2 + _LEAST_ERRORS**2
    return np.array(values, np.float64), np.diag(variances)


class Tracker:
    """Ids count from 1, and none is used twice."""

    def __init__(self) -> None:
        self._filters: list[_Filter] = []
        self._ids = itertools.count(1)
        #: Of the last update, and since the one before.
        self.time_s: float | None = None
        self.step_s = 0.0

    def update(self, targets: Sequence[Detection], time_s: float) -> list[Track]:
        """The tracks at `time_s`, given what `detect` found then."""
        self.step_s = 0.0 if self.time_s is None else max(time_s - self.time_s, 0)
        self.time_s = time_s
        for each in self._filters:
            each.predict(self.step_s)
            each.misses += 1
        left = list(targets)
        confirmed = [each for each in self._filters if each.id is not None]
        for each, target in _pair_off(confirmed, left, _Filter.cost):
            each.update(target, time_s)
        for each, target in _pair_off(confirmed, left, _Filter.cost_of_turn):
            each.turn(self.step_s)
            each.update(target, time_s)
        tentative = [each for each in self._filters if each.id is None]
        for each, target in _pair_off(tentative, left, _Filter.cost):
            each.update(target, time_s)
        for target in left:
            is_apart = all(each.cost_of_turn(target) == math.inf for each in self._filters)
            self._filters.append(_Filter(target, time_s, is_apart))
        self._filters = [each for each in self._filters if not each.is_lost(time_s)]
        for each in self._filters:
            if each.id is None and each.hits >= each.hits_needed:
                each.id = next(self._ids)
        return self.predicted(0)

    def predicted(self, ahead_s: float) -> list[Track]:
        """By rising id."""
        tracks = [each.track(ahead_s) for each in self._filters if each.id is not None]
        return sorted(tracks, key=lambda track: track.id)


def _pair_off(
    filters: list[_Filter], targets: list[Detection], cost: Callable[[_Filter, Detection], float]
) -> list[tuple[_Filter, Detection]]:
    """The pairs of the least cost in all, which leave both lists."""
    from scipy.optimize import linear_sum_assignment

    if not (filters and targets):
        return []
    costs = np.array([[cost(each, target) for target in targets] for each in filters])
    chosen = zip(*linear_sum_assignment(np.minimum(costs, 1e6)), strict=True)
    pairs = [(filters[row], targets[k]) for row, k in chosen if costs[row, k] < math.inf]
    for each, target in pairs:
        filters.remove(each)
        targets.remove(target)
    return pairs


def aimed(scenario: Scenario, angles_deg: Sequence[float], turn: int) -> Scenario:
    """The scenario with beams at these angles in place of its own, and power left to search.

    A pattern searches all angles at once. Any other objective gets one more target, which moves
    with each `turn`.
    """
    width = float(np.mean(scenario.beam_width_deg or Scenario.beam_width_deg))
    apart: list[float] = []
    # The loss keeps targets' signals uncorrelated, which would put out a beam that two share.
    least = 1 / max(float(np.ptp(scenario.positions)), 1)
    searching = [] if scenario.objective == "pattern" else [120 * (turn * _GOLDEN % 1) - 60]
    for angle in [*angles_deg, *searching]:
        sines = np.sin(np.radians([angle, *apart]))
        if (np.abs(sines[1:] - sines[0]) > (least / 4 if searching else least)).all():
            apart.append(angle)
    if searching:
        return scenario.replace(targets_deg=apart, beam_width_deg=width)
    grid = np.arange(-90, 90 + _GRID_STEP_DEG / 2, _GRID_STEP_DEG)
    offsets = np.abs(grid - np.array(angles_deg)[:, None]).min(axis=0)
    # Soft edges keep a beam's centre between the grid's angles.
    beams = np.clip((max(width, _GRID_STEP_DEG) / 2 - offsets) / _GRID_STEP_DEG + 0.5, 0, 1)
    pattern = beams + beams.mean() * SEARCH_SHARE / (1 - SEARCH_SHARE)
    return scenario.replace(
        targets_deg=apart, beam_width_deg=width, grid_deg=grid, desired_pattern=pattern
    )
