"""The array and the radar's task."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dfrc.core import checks, limits, textfile
from dfrc.core.arrays import Complex, Real
from dfrc.core.errors import InputError, brief, check_keys
from dfrc.core.loss import PAPER_GRID_DEG, Loss, reduce_loss, steering_vectors

FORMAT_VERSION = 1
POWER_CONSTRAINTS = ("per_antenna", "total")

_PAPER_ANTENNAS = 10
# Beam edges belong to the beam, however they round.
_EDGE_DEG = 1e-9


@dataclass(frozen=True)
class Scenario:
    """An immutable, hashable set-up. The defaults are those of Liu et al."""

    #: M. Left at 10, it follows `positions_wavelengths`.
    antennas: int = _PAPER_ANTENNAS
    #: Beam centres, and the directions whose cross-correlation is penalised.
    targets_deg: Sequence[float] = (-40.0, 0.0, 40.0)
    #: Full width of the beams: one number, or one a target.
    beam_width_deg: float | Sequence[float] = 10.0
    #: Summed over the antennas, in the unit of the noise power.
    total_power: float = 1.0
    #: Weight of the cross-correlation term in the loss.
    cross_weight: float = 1.0
    #: Between the elements of a uniform line, in wavelengths.
    spacing: float = 0.5
    #: Element positions along a line. Replaces `spacing`.
    positions_wavelengths: Sequence[float] | None = None
    #: Angles at which the pattern is matched. Default: -90 to 90 in steps of 0.1.
    grid_deg: Sequence[float] | None = None
    #: Linear power at each grid angle, on any scale. Replaces the rectangular beams.
    desired_pattern: Sequence[float] | None = None
    #: "per_antenna" gives each antenna the same power; "total" fixes only their sum.
    power_constraint: str = "per_antenna"

    def __post_init__(self) -> None:
        self._check_array()
        self._check_beams()
        most = limits.MAX_TOTAL_POWER
        power = checks.positive("total_power", self.total_power)
        self._set("total_power", checks.number("total_power", power, 1 / most, most))
        weight = checks.number("cross_weight", self.cross_weight, 0, limits.MAX_CROSS_WEIGHT)
        self._set("cross_weight", weight)
        checks.choice("power_constraint", self.power_constraint, POWER_CONSTRAINTS)

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check_array(self) -> None:
        self._set("antennas", checks.count("antennas", self.antennas, 1, limits.MAX_ANTENNAS))
        spacing = checks.positive("spacing", self.spacing, limits.MAX_SPACING_WAVELENGTHS)
        self._set("spacing", spacing)
        if self.positions_wavelengths is None:
            return
        name = "positions_wavelengths"
        positions = checks.series(name, self.positions_wavelengths, limits.MAX_ANTENNAS, -1e6, 1e6)
        if not positions or self.antennas not in (len(positions), _PAPER_ANTENNAS):
            raise InputError(f"{name} has {len(positions)} entries for {self.antennas} antennas")
        aperture = max(positions) - min(positions)
        checks.number(f"the span of {name}", aperture, 0, limits.MAX_APERTURE_WAVELENGTHS)
        self._set(name, positions)
        self._set("antennas", len(positions))

    def _check_beams(self) -> None:
        targets = checks.series("targets_deg", self.targets_deg, limits.MAX_TARGETS, -90, 90)
        self._set("targets_deg", targets)
        if isinstance(self.beam_width_deg, (int, float)):
            widths: tuple[float, ...] = (checks.number("beam_width_deg", self.beam_width_deg),)
        else:
            widths = checks.series("beam_width_deg", self.beam_width_deg, limits.MAX_TARGETS)
        if len(widths) not in (1, len(targets)):
            raise InputError(f"beam_width_deg has {len(widths)} entries for {len(targets)} targets")
        for width in widths:
            checks.positive("beam_width_deg", width, 360)
        self._set("beam_width_deg", widths[0] if len(widths) == 1 else widths)

        if self.grid_deg is not None:
            grid = checks.series("grid_deg", self.grid_deg, limits.MAX_GRID_POINTS, -90, 90)
            if not grid:
                raise InputError("grid_deg is empty")
            self._set("grid_deg", grid)
        if self.desired_pattern is not None:
            name = "desired_pattern"
            pattern = checks.series(name, self.desired_pattern, limits.MAX_GRID_POINTS, 0)
            if len(pattern) != len(self.grid):
                raise InputError(
                    f"{name} has {len(pattern)} entries for the {len(self.grid)} angles of grid_deg"
                )
            if not any(pattern):
                raise InputError(f"{name} is zero everywhere")
            self._set(name, pattern)
        elif not targets:
            raise InputError("targets_deg is empty; give a target, or a desired_pattern")
        elif not self.desired.any():
            raise InputError("no angle of the grid lies in a beam; widen beam_width_deg")

    @cached_property
    def grid(self) -> Real:
        """The angles of the loss, in degrees."""
        return PAPER_GRID_DEG if self.grid_deg is None else _read_only(np.array(self.grid_deg))

    @cached_property
    def desired(self) -> Real:
        """The desired pattern on `grid`."""
        if self.desired_pattern is not None:
            return _read_only(np.array(self.desired_pattern))
        offsets = np.abs(self.grid - np.array(self.targets_deg)[:, None])
        reach = np.array(self.beam_width_deg).reshape(-1, 1) / 2 + _EDGE_DEG
        return _read_only((offsets <= reach).any(axis=0).astype(np.float64))

    @cached_property
    def positions(self) -> Real:
        """Element positions in wavelengths, uniform or not."""
        if self.positions_wavelengths is None:
            return _read_only(self.spacing * np.arange(self.antennas, dtype=np.float64))
        return _read_only(np.array(self.positions_wavelengths))

    @cached_property
    def loss(self) -> Loss:
        """The radar loss in the short form that the solvers take."""
        return reduce_loss(self)

    def steering(self, angles_deg: ArrayLike) -> Complex:
        """a(theta), with the antennas on a new last axis. The field towards theta is a^H x."""
        return steering_vectors(self.positions, angles_deg)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        fields = self.to_dict()
        antennas = fields.pop("antennas")
        return self.from_dict(fields | changes, antennas)

    def to_dict(self) -> dict[str, Any]:
        """The fields that are set, as numbers, text and lists."""
        values = ((name, getattr(self, name)) for name in FIELDS)
        return {k: list(v) if isinstance(v, tuple) else v for k, v in values if v is not None}

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any], default_antennas: int | None = None) -> Self:
        """Build from users' keys. `default_antennas` applies where they do not fix the count."""
        if not isinstance(fields, Mapping):
            raise InputError(f"scenario must be a map of its fields, not {brief(fields)}")
        check_keys(fields, FIELDS, "the scenario")
        if default_antennas is not None and fields.get("positions_wavelengths") is None:
            fields = {"antennas": default_antennas, **fields}
        scenario = cls(**fields)
        if fields.get("antennas", scenario.antennas) != scenario.antennas:
            raise InputError(
                f"positions_wavelengths has {scenario.antennas} entries "
                f"for {fields['antennas']} antennas"
            )
        return scenario

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str], default_antennas: int | None = None) -> Self:
        """Load a scenario file, whose keys are the fields of this class."""
        return cls.from_dict(read_fields(path), default_antennas)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in FIELDS}


FIELDS = tuple(field.name for field in dataclasses.fields(Scenario))


def read_fields(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The checked keys that a scenario file sets, and no others."""
    fields = textfile.read_toml(path, FORMAT_VERSION)
    try:
        Scenario.from_dict(fields)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error
    return fields


def fixed_antennas(fields: Mapping[str, Any]) -> int | None:
    """The number of antennas that these fields set, or None if it is left to the channel."""
    is_sized = "antennas" in fields or "positions_wavelengths" in fields
    return Scenario.from_dict(fields).antennas if is_sized else None


def _read_only(array: Real) -> Real:
    array.flags.writeable = False
    return array
