"""What surrounds a simulated radio, as a scene file gives it."""

import dataclasses
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from dfrc import Scenario
from dfrc.core import checks, limits, textfile
from dfrc.core.errors import InputError, TooLargeError, brief, check_keys

FORMAT_VERSION = 1
ROLES = ("user", "probe", "radar")
FADINGS = ("rayleigh", "cables", "room")
MAX_PORTS = 256
MAX_DELAY_SAMPLES = 4096
MAX_SEED = 2**128
#: Of a ray. With `MAX_RANGE_M`, it stays under `MAX_DELAY_SAMPLES` at the highest rate.
MAX_DELAY_S = 50e-6
MAX_RANGE_M = 5000.0
MAX_SPEED_MPS = 1000.0
MAX_OFFSET_PPM = 200.0

#: The range of each key that is one number. Those whose default is None may be None.
_RANGES = {
    "snr_db": (-100, 100),
    "drift": (0, 1),
    "probe_deg": (-90, 90),
    "delay_samples": (0, MAX_DELAY_SAMPLES),
    "chain_gain_db": (0, 20),
    "chain_phase_deg": (0, 180),
    "link_msps": (0.1, math.inf),
    "delay_spread_s": (0, 2e-6),
    "probe_offset_ppm": (-MAX_OFFSET_PPM, MAX_OFFSET_PPM),
    "probe_reflection_db": (-100, 20),
    "probe_reflection_deg": (-90, 90),
    "probe_reflection_s": (0, MAX_DELAY_S),
    "chain_delay_s": (0, 1e-6),
    "chain_ripple_db": (0, 10),
    "leakage_db": (-100, 100),
    "clutter_db": (-100, 100),
    "unsynced_samples": (0, 64),
}
_PATHS = ("channel_file", "rays_file")

_BAD_ESCAPE = re.compile(r"TOML: (Unescaped|Invalid hex|Escaped character)")
_QUOTING = "put a path with backslashes in single quotes"


@dataclass(frozen=True)
class Target:
    angle_deg: float
    #: Round trip, beyond the delay to the users.
    delay_samples: float = 0.0
    #: The echo of an isotropic transmission, relative to a user's mean received power.
    gain_db: float = -10.0
    #: One-way, at time zero, in place of `delay_samples`.
    range_m: float | None = None
    #: At time zero: away from the array, and across towards positive angles.
    speed_mps: float = 0.0
    sideways_mps: float = 0.0
    #: It walks back after this long, and so on to and fro. None never turns.
    turn_after_s: float | None = None

    def __post_init__(self) -> None:
        checks.number("a target's angle_deg", self.angle_deg, -90, 90)
        checks.number("a target's delay_samples", self.delay_samples, 0, MAX_DELAY_SAMPLES)
        checks.number("a target's gain_db", self.gain_db, -100, 40)
        for name in ("speed_mps", "sideways_mps"):
            checks.number(f"a target's {name}", getattr(self, name), -MAX_SPEED_MPS, MAX_SPEED_MPS)
        if self.turn_after_s is not None:
            checks.number("a target's turn_after_s", self.turn_after_s, 1e-3)
        if self.range_m is not None:
            checks.number("a target's range_m", self.range_m, 0, MAX_RANGE_M)
            if self.delay_samples:
                raise InputError("a target has both range_m and delay_samples; give one")
        elif self.moves:
            raise InputError("a target that moves needs range_m")

    @property
    def moves(self) -> bool:
        return bool(self.speed_mps or self.sideways_mps)

    def at(self, time_s: float) -> tuple[float, float, float]:
        """Its angle in degrees, its range and its speed away from the array, on a straight line.

        A line array sees a target that has passed behind it at the mirrored angle in front.
        """
        velocity = complex(self.speed_mps, self.sideways_mps)
        if self.turn_after_s is not None:
            legs, time_s = divmod(time_s, self.turn_after_s)
            if legs % 2:
                time_s, velocity = time_s - self.turn_after_s, -velocity
        place = (self.range_m or 0) + velocity * time_s
        turn = math.atan2(place.imag, place.real)
        angle_deg = math.degrees(math.asin(math.sin(math.radians(self.angle_deg) + turn)))
        return (
            angle_deg,
            abs(place),
            velocity.real * math.cos(turn) + velocity.imag * math.sin(turn),
        )


@dataclass(frozen=True)
class Scene:
    """The fields are the keys of a scene file; docs/simulator.md describes each."""

    seed: int = 0
    antennas: int | None = None
    ports: Sequence[str] | None = None
    snr_db: float = 35.0
    fading: str = "rayleigh"
    channel_file: str | None = None
    channel_variable: str | None = None
    channel_axes: str | None = None
    channel_select: Mapping[str, Any] | None = None
    channel_columns: str | None = None
    drift: float = 1e-7
    spacing: float = 0.5
    positions_wavelengths: Sequence[float] | None = None
    probe_deg: float = 0.0
    targets: Sequence[Target] = (Target(-40, 8), Target(0, 20), Target(40, 32))
    delay_samples: float | None = None
    chain_gain_db: float = 1.5
    chain_phase_deg: float = 180.0
    tx_wiring: Sequence[int] | None = None
    dead_tx: Sequence[int] = ()
    link_msps: float | None = None
    rays_file: str | None = None
    delay_spread_s: float = 0.0
    user_offsets_ppm: Sequence[float] = ()
    user_levels_db: Sequence[float] = ()
    probe_offset_ppm: float | None = None
    probe_reflection_db: float | None = None
    probe_reflection_deg: float = 35.0
    probe_reflection_s: float = 20e-9
    chain_delay_s: float = 0.0
    chain_ripple_db: float = 0.0
    leakage_db: float | None = None
    clutter_db: float | None = None
    real_time: bool = False
    unsynced_samples: float = 0.0
    debugfs: bool = True

    def __post_init__(self) -> None:
        self._set("seed", checks.count("seed", self.seed, 0, MAX_SEED))
        if self.antennas is not None:
            self._set("antennas", checks.count("antennas", self.antennas, 1, limits.MAX_ANTENNAS))
        if self.ports is not None:
            roles = _list("ports", self.ports, MAX_PORTS)
            if not roles:
                raise InputError("ports is empty")
            self._set("ports", tuple(checks.choice("a port", role, ROLES) for role in roles))
        for name, limit in _RANGES.items():
            if getattr(self, name) is not None or getattr(Scene, name) is not None:
                checks.number(name, getattr(self, name), *limit)
        for name, most in (("user_offsets_ppm", MAX_OFFSET_PPM), ("user_levels_db", 100)):
            self._set(name, checks.series(name, getattr(self, name), limits.MAX_USERS, -most, most))
        for name in ("real_time", "debugfs"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {brief(getattr(self, name))}")
        checks.choice("fading", self.fading, FADINGS)
        if self.delay_spread_s and self.fading != "rayleigh":
            raise InputError(f'delay_spread_s goes with fading = "rayleigh", not "{self.fading}"')
        for name in (*_PATHS, "channel_variable", "channel_axes", "channel_columns"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name} must be text, not {brief(getattr(self, name))}")
        if not isinstance(self.channel_select, Mapping | None):
            raise InputError(
                'channel_select must be a table, such as { users = "0,3", subcarriers = 0 }; '
                f"not {brief(self.channel_select)}"
            )
        if isinstance(self.targets, Mapping):
            raise InputError("targets must be a list; head each target with [[targets]]")
        targets = _list("targets", self.targets, limits.MAX_TARGETS)
        self._set("targets", tuple(map(_target, targets)))
        if self.tx_wiring is not None:
            self._set("tx_wiring", _indices("tx_wiring", self.tx_wiring))
        self._set("dead_tx", _indices("dead_tx", self.dead_tx))
        Scenario(spacing=self.spacing, positions_wavelengths=self.positions_wavelengths)

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Self:
        """Load a scene file. The files that it names are relative to it."""
        try:
            fields = textfile.read_toml(path, FORMAT_VERSION)
        except InputError as error:
            if _BAD_ESCAPE.search(str(error)):
                raise InputError(f"{error}; {_QUOTING}") from error
            raise
        check_keys(fields, _names(cls), str(path))
        for key in _PATHS:
            if isinstance(name := fields.get(key), str):
                if any(character < " " for character in name):
                    raise InputError(f"{path}: {key} reads as {brief(name)}; {_QUOTING}")
                fields[key] = str(Path(path).parent / name.replace("\\", "/"))
        try:
            return cls(**fields)
        except InputError as error:
            raise type(error)(f"{path}: {error}") from error


def _names(cls: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(cls)]


def _list(name: str, value: object, most: int) -> Sequence[Any]:
    if not isinstance(value, (list, tuple)):
        raise InputError(f"{name} must be a list, not {brief(value)}")
    if len(value) > most:
        raise TooLargeError(f"{name} has {len(value)} entries; the limit is {most}")
    return value


def _indices(name: str, value: object) -> tuple[int, ...]:
    return tuple(checks.count(name, item, 0) for item in _list(name, value, limits.MAX_ANTENNAS))


def _target(value: object) -> Target:
    if isinstance(value, Target):
        return value
    if not isinstance(value, dict):
        raise InputError(f"a target must be a table with angle_deg, not {brief(value)}")
    for key in value:
        if key in _names(Scene) and key not in _names(Target):
            raise InputError(f"{key} is not a target's key; put it above the first [[targets]]")
    check_keys(value, _names(Target), "a target")
    if "angle_deg" not in value:
        raise InputError("a target has no angle_deg")
    return Target(**value)
