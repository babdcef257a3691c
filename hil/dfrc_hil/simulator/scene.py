"""What surrounds a simulated radio, as a scene file gives it."""

import dataclasses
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
FADINGS = ("rayleigh", "cables")
MAX_PORTS = 256
MAX_DELAY_SAMPLES = 4096
MAX_SEED = 2**128

_BAD_ESCAPE = re.compile(r"TOML: (Unescaped|Invalid hex|Escaped character)")
_QUOTING = "put a path with backslashes in single quotes"


@dataclass(frozen=True)
class Target:
    angle_deg: float
    #: Round trip, beyond the delay to the users.
    delay_samples: float = 0.0
    #: The echo of an isotropic transmission, relative to a user's mean received power.
    gain_db: float = -10.0

    def __post_init__(self) -> None:
        checks.number("a target's angle_deg", self.angle_deg, -90, 90)
        checks.number("a target's delay_samples", self.delay_samples, 0, MAX_DELAY_SAMPLES)
        checks.number("a target's gain_db", self.gain_db, -100, 40)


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

    def __post_init__(self) -> None:
        self._set("seed", checks.count("seed", self.seed, 0, MAX_SEED))
        if self.antennas is not None:
            self._set("antennas", checks.count("antennas", self.antennas, 1, limits.MAX_ANTENNAS))
        if self.ports is not None:
            roles = _list("ports", self.ports, MAX_PORTS)
            if not roles:
                raise InputError("ports is empty")
            self._set("ports", tuple(checks.choice("a port", role, ROLES) for role in roles))
        checks.number("snr_db", self.snr_db, -100, 100)
        checks.choice("fading", self.fading, FADINGS)
        for name in ("channel_file", "channel_variable", "channel_axes", "channel_columns"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name} must be text, not {brief(getattr(self, name))}")
        if not isinstance(self.channel_select, Mapping | None):
            raise InputError(
                'channel_select must be a table, such as { users = "0,3", subcarriers = 0 }; '
                f"not {brief(self.channel_select)}"
            )
        checks.number("drift", self.drift, 0, 1)
        checks.number("probe_deg", self.probe_deg, -90, 90)
        if isinstance(self.targets, Mapping):
            raise InputError("targets must be a list; head each target with [[targets]]")
        targets = _list("targets", self.targets, limits.MAX_TARGETS)
        self._set("targets", tuple(map(_target, targets)))
        if self.delay_samples is not None:
            checks.number("delay_samples", self.delay_samples, 0, MAX_DELAY_SAMPLES)
        checks.number("chain_gain_db", self.chain_gain_db, 0, 20)
        checks.number("chain_phase_deg", self.chain_phase_deg, 0, 180)
        if self.tx_wiring is not None:
            self._set("tx_wiring", _indices("tx_wiring", self.tx_wiring))
        self._set("dead_tx", _indices("dead_tx", self.dead_tx))
        if self.link_msps is not None:
            checks.number("link_msps", self.link_msps, 0.1)
        Scenario(spacing=self.spacing, positions_wavelengths=self.positions_wavelengths)

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Self:
        """Load a scene file. Its `channel_file` is relative to it."""
        try:
            fields = textfile.read_toml(path, FORMAT_VERSION)
        except InputError as error:
            if _BAD_ESCAPE.search(str(error)):
                raise InputError(f"{error}; {_QUOTING}") from error
            raise
        check_keys(fields, _names(cls), str(path))
        if isinstance(name := fields.get("channel_file"), str):
            if any(character < " " for character in name):
                raise InputError(f"{path}: channel_file reads as {brief(name)}; {_QUOTING}")
            fields["channel_file"] = str(Path(path).parent / name.replace("\\", "/"))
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
