"""What the live page shows: the last round in full, and a bounded history of those before."""

import re
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfrc import Scenario, metrics
from dfrc.core.arrays import Complex, Real
from dfrc.core.errors import DfrcError

HISTORY_ROUNDS = 300
TRAIL_ROUNDS = 100
KEPT_WARNINGS = 20
#: For all users together: a browser draws each point by itself.
CONSTELLATION_POINTS = 1600
ANGLES_DEG = np.linspace(-90, 90, 361)
_PATTERN_FLOOR_DB = -60.0
_ROUND_PREFIX = re.compile(r"^Round \d+: ")
# Counts and levels change from round to round; the number of a user or a port is a name.
_FIGURES = re.compile(r"(?<!user )(?<!port )\b\d+|\W")


class State:
    """`update` is cheap, and takes every round. `document` works only when a browser asks."""

    def __init__(self) -> None:
        #: None while the loop runs; then holds why it `stopped`, if early.
        self.ended: dict[str, Any] | None = None
        self._last: dict[str, Any] | None = None
        self._history: deque[tuple[int, float, Any, Any]] = deque(maxlen=HISTORY_ROUNDS)
        self._trails: dict[int, deque[tuple[float, float]]] = {}
        self._warnings: dict[str, dict[str, Any]] = {}

    def update(self, update: dict[str, Any]) -> None:
        """Take in what `Page` sent: a `warning`, that the run has `ended`, or a `report`."""
        if "warning" in update:
            self._warn(update["warning"], self._history[-1][0] + 1 if self._history else 1)
        elif "ended" in update:
            self.ended = update["ended"]
        else:
            self._last, result = update, update["report"]["round"]
            sinr_db = result["measured_sinr_db"], result["predicted_sinr_db"]
            self._history.append((result["round"], update["time_s"], *sinr_db))
            self._extend_trails(result["tracks"] or [])
            for text in result["warnings"]:
                self._warn(text, result["round"])

    def _extend_trails(self, tracks: list[dict[str, Any]]) -> None:
        """A trail goes with its track."""
        before, self._trails = self._trails, {}
        for track in tracks:
            trail = self._trails[track["id"]] = before.get(track["id"], deque(maxlen=TRAIL_ROUNDS))
            trail.append((track["angle_deg"], track["range_m"]))

    def _warn(self, text: str, number: int) -> None:
        """A warning that comes again is listed once, with the number of rounds that had it."""
        text = _ROUND_PREFIX.sub("", text)
        kind = _FIGURES.sub("", text.lower())
        before = self._warnings.pop(kind, {"rounds": 0, "round": -1})
        rounds = before["rounds"] + (number != before["round"])
        self._warnings[kind] = {"text": text, "rounds": rounds, "round": number}
        if len(self._warnings) > KEPT_WARNINGS:
            del self._warnings[next(iter(self._warnings))]

    def document(self) -> dict[str, Any]:
        """All that the page needs, for `jsonable`."""
        document = {"ended": self.ended, "warnings": list(self._warnings.values())[::-1]}
        if self._last is None:
            return document
        report = self._last["report"]
        users = report["channel"].shape[1]
        numbers, times_s, measured, predicted = zip(*self._history, strict=True)
        recent_s = times_s[-10:]
        return document | {
            "run": self._last["run"],
            "waveform": report["waveform"],
            "antennas": report["scenario"].antennas,
            "target_db": np.broadcast_to(self._last["target_db"], users),
            "round": report["round"],
            "round_s": np.diff(recent_s).mean() if len(recent_s) > 1 else None,
            "history": {
                "rounds": numbers,
                "measured_db": _by_user(measured, users),
                "predicted_db": _by_user(predicted, users),
            },
            "band": {
                "offsets_mhz": report["offsets_hz"] / 1e6,
                "measured_db": _rounded(report["measured_sinr_db"]),
                "predicted_db": _rounded(report["predicted_sinr_db"]),
            },
            "constellations": _constellations(report["constellation"]),
            "pattern": _pattern(report["covariance"], report["channel"], report["scenario"]),
            "map": _map(report["sensed"]),
            "trails": {name: _rounded(np.array(trail).T) for name, trail in self._trails.items()},
        }


def user_directions(channel: Complex, scenario: Scenario) -> tuple[Real, Real]:
    """Where each user's channel (blocks x K x M) is strongest, and the share of its power there.

    A lone path from theta has the row conj(a(theta)), and a share of one.
    """
    heard = (np.abs(channel @ scenario.steering(ANGLES_DEG).T) ** 2).sum(axis=0)
    whole = scenario.antennas * (np.abs(channel) ** 2).sum(axis=(0, 2))
    share = heard.max(axis=1) / np.maximum(whole, np.finfo(float).tiny)
    return ANGLES_DEG[heard.argmax(axis=1)], share


def _pattern(
    covariance: Complex | None, channel: Complex, scenario: Scenario
) -> dict[str, Any] | None:
    """a^H R a in the horizontal plane, over that of the same power sent evenly."""
    if covariance is None:
        return None
    try:
        power = metrics.beam_pattern(covariance, scenario, ANGLES_DEG)
    except DfrcError:
        # An array that is given by its steering vectors has no angles.
        return None
    gain = np.maximum(power / np.trace(covariance).real, 10 ** (_PATTERN_FLOOR_DB / 10))
    users_deg, shares = user_directions(channel, scenario)
    return {
        "angles_deg": ANGLES_DEG,
        "gain_db": _rounded(10 * np.log10(gain)),
        "beams_deg": [np.ravel(target)[0] for target in scenario.targets_deg],
        "widths_deg": np.resize(scenario.beam_width_deg, len(scenario.targets_deg)),
        "users_deg": users_deg,
        "user_shares": _rounded(shares),
    }


def _map(found: dict[str, Any] | None) -> dict[str, Any] | None:
    if found is None:
        return None
    axes = {name: _rounded(found[name], 3) for name in ("ranges_m", "speeds_mps")}
    return axes | {"snr_db": _rounded(found["snr_db"], 1), "threshold_db": found["threshold_db"]}


def _constellations(symbols: Complex | None) -> list[Any] | None:
    if symbols is None:
        return None
    step = max(1, -(-symbols.size // CONSTELLATION_POINTS))
    return [_rounded([user.real, user.imag], 3) for user in symbols[:, ::step]]


def _by_user(rounds: tuple[Any, ...], users: int) -> Real | None:
    """Users x rounds, with NaN where nothing was sent."""
    return _rounded(np.array([values or [np.nan] * users for values in rounds], float).T)


def _rounded(values: ArrayLike | None, decimals: int = 2) -> Real | None:
    """Short in JSON."""
    return None if values is None else np.asarray(values, np.float64).round(decimals)
