"""A scenario's fields: their checks, and the grid and steering vectors that follow from them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfrc.core import checks, geometry, limits, values
from dfrc.core.arrays import Complex, Real, read_only
from dfrc.core.errors import InputError, TooLargeError, brief
from dfrc.core.values import Direction

POWER_CONSTRAINTS = ("per_antenna", "total", "per_group")
#: In the order of the kernel's `dfrc_objective`.
OBJECTIVES = ("pattern", "total_gain", "worst_gain", "crb")
#: The fields that place the elements, with their checks. A scenario has one at most.
LAYOUTS: dict[str, Callable[[object], object]] = {
    "positions_wavelengths": values.positions,
    "elements_wavelengths": values.elements,
    "panel": values.panel,
}

_PAPER_ANTENNAS = 10
_PAPER_TARGETS_DEG = (-40.0, 0.0, 40.0)
# Beam edges belong to the beam, however they round.
_EDGE_DEG = 1e-9
_NO_GEOMETRY = "steering vectors alone give no geometry; add elements_wavelengths"


@dataclass(frozen=True, eq=False)
class Specification:
    """What a `Scenario` states. The defaults are those of Liu et al."""

    #: M. Left at 10, it follows any field that has an entry for each antenna.
    antennas: int = _PAPER_ANTENNAS
    #: Beam centres: azimuths or, unless the array is a line, (azimuth, elevation) pairs.
    targets_deg: Sequence[Direction] = _PAPER_TARGETS_DEG
    #: Full width of the beams: one number, or one a target.
    beam_width_deg: float | Sequence[float] = 10.0
    #: Summed over the antennas, in the unit of the noise power.
    total_power: float = 1.0
    #: Weight of the targets' cross-correlation in the pattern's loss.
    cross_weight: float = 1.0
    #: Between the elements of a uniform line or a panel, in wavelengths.
    spacing: float = 0.5
    #: Element positions along a line. Replaces `spacing`.
    positions_wavelengths: Sequence[float] | None = None
    #: Directions in which the pattern is matched. For a line: -90 to 90 in steps of 0.1.
    grid_deg: Sequence[Direction] | None = None
    #: Linear power at each point of the grid, on any scale. Replaces the rectangular beams.
    desired_pattern: Sequence[float] | None = None
    #: Who sends an equal share of the power: "per_antenna", "per_group", or only the "total".
    power_constraint: str = "per_antenna"
    #: M x 3 positions (x forward, y horizontal, z up), for an array of any shape.
    elements_wavelengths: Sequence[Sequence[float]] | None = None
    #: (rows, columns) of a rectangular panel, numbered as in Sionna: down each column in turn.
    panel: Sequence[int] | None = None
    #: P x M steering vectors, in place of `targets_deg`.
    target_vectors: Complex | None = None
    #: L x M steering vectors, in place of `grid_deg`.
    grid_vectors: Complex | None = None
    #: "pattern", "total_gain", "worst_gain" or "crb".
    objective: str = "pattern"
    #: For "per_group": each antenna's group number.
    antenna_groups: Sequence[int] | None = None
    #: Each {"angle_deg": A, "power": P} or {"vector": a, "power": P} holds a^H R a to at most P.
    caps: Sequence[Mapping[str, Any]] = ()
    #: As `caps`, for at least P.
    floors: Sequence[Mapping[str, Any]] = ()
    #: Weight in the pattern's loss of the power that the array hides from the grid. 1 suits most.
    hidden_weight: float = 0.0

    def __post_init__(self) -> None:
        for name in ("objective", "hidden_weight"):
            if getattr(self, name) is None:
                self._set(name, getattr(Specification, name))
        checks.choice("objective", self.objective, OBJECTIVES)
        self._check_layout()
        self._check_vectors()
        self._check_power()
        self._check_size()
        self._check_directions()
        if self.objective == "pattern":
            self._check_pattern()
        else:
            self._check_gain_or_bound()

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check_layout(self) -> None:
        spacing = checks.positive("spacing", self.spacing, limits.MAX_SPACING_WAVELENGTHS)
        self._set("spacing", spacing)
        given = [name for name in LAYOUTS if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each place the elements; give one")
        if given:
            self._set(given[0], LAYOUTS[given[0]](getattr(self, given[0])))

    def _check_vectors(self) -> None:
        if self.target_vectors is not None:
            targets = values.vectors("target_vectors", self.target_vectors, limits.MAX_TARGETS)
            self._set("target_vectors", targets)
        if self.grid_vectors is not None:
            grid = values.vectors("grid_vectors", self.grid_vectors, limits.MAX_GRID_POINTS, True)
            self._set("grid_vectors", grid)

    def _check_power(self) -> None:
        most = limits.MAX_TOTAL_POWER
        power = checks.positive("total_power", self.total_power)
        self._set("total_power", checks.number("total_power", power, 1 / most, most))
        checks.choice("power_constraint", self.power_constraint, POWER_CONSTRAINTS)
        if (self.power_constraint == "per_group") != (self.antenna_groups is not None):
            raise InputError('antenna_groups and power_constraint = "per_group" need each other')
        if self.antenna_groups is not None:
            groups = checks.series("antenna_groups", self.antenna_groups, limits.MAX_ANTENNAS)
            self._set("antenna_groups", tuple(checks.count("antenna_groups", n, 0) for n in groups))
        for name in ("caps", "floors"):
            if type(given := getattr(self, name)) is tuple and not given:
                continue
            entries = values.power_limits(name, given, self._is_linear)
            self._set(name, entries)
            if not self.has_geometry and any("angle_deg" in entry for entry in entries):
                raise InputError(f"{name} has an angle_deg, but {_NO_GEOMETRY}, or give its vector")
        if (count := len(self.caps) + len(self.floors)) > limits.MAX_LIMITS:
            raise TooLargeError(
                f"caps and floors have {count} entries together; the limit is {limits.MAX_LIMITS}"
            )

    def _check_size(self) -> None:
        antennas = checks.count("antennas", self.antennas, 1, limits.MAX_ANTENNAS)
        for index, (name, size) in enumerate(self.sizes()):
            if size and (index, antennas) == (0, _PAPER_ANTENNAS):
                antennas = size
            if size != antennas:
                raise InputError(f"{name} has {size} entries for {antennas} antennas")
        self._set("antennas", antennas)

    def sizes(self) -> Iterator[tuple[str, int]]:
        """Each field that fixes the number of antennas, other than `antennas`, with that number."""
        if self.panel is not None:
            yield "panel", self.panel[0] * self.panel[1]
        for name in ("positions_wavelengths", "elements_wavelengths", "antenna_groups"):
            if (entries := getattr(self, name)) is not None:
                yield name, len(entries)
        for name in ("target_vectors", "grid_vectors"):
            if (rows := getattr(self, name)) is not None:
                yield f"a row of {name}", rows.shape[1]
        for name in ("caps", "floors"):
            for index, limit in enumerate(getattr(self, name)):
                if "vector" in limit:
                    yield f"{name}[{index}]'s vector", len(limit["vector"])

    def _check_directions(self) -> None:
        of_line = self._is_linear
        if self.grid_deg is not None:
            grid = values.directions("grid_deg", self.grid_deg, limits.MAX_GRID_POINTS, of_line)
            if not grid:
                raise InputError("grid_deg is empty")
            self._set("grid_deg", grid)
            if self.grid_vectors is not None:
                _check_count("grid_deg", len(grid), len(self.grid_vectors), "grid_vectors")
            elif not self.has_geometry:
                raise InputError(f"grid_deg has angles, but {_NO_GEOMETRY}, or grid_vectors")

        targets = values.directions("targets_deg", self.targets_deg, limits.MAX_TARGETS, of_line)
        if targets and (self.target_vectors is not None or not self.has_geometry):
            # On a measured manifold, the angles only say where the beams lie on its grid.
            is_labelled = self.grid_deg is not None and self.grid_vectors is not None
            count = 0 if self.target_vectors is None else len(self.target_vectors)
            if is_labelled and count and (len(targets) == count or targets != _PAPER_TARGETS_DEG):
                _check_count("targets_deg", len(targets), count, "target_vectors")
            elif targets == _PAPER_TARGETS_DEG:
                targets = ()
            elif self.target_vectors is not None:
                raise InputError("targets_deg and target_vectors each give the targets; give one")
            else:
                raise InputError(f"targets_deg has angles, but {_NO_GEOMETRY}, or target_vectors")
        self._set("targets_deg", targets)

        if isinstance(self.beam_width_deg, (int, float)):
            widths: tuple[float, ...] = (checks.number("beam_width_deg", self.beam_width_deg),)
        else:
            widths = checks.series("beam_width_deg", self.beam_width_deg, limits.MAX_TARGETS)
        if len(widths) != 1:
            _check_count("beam_width_deg", len(widths), len(targets), "targets")
        for width in widths:
            checks.positive("beam_width_deg", width, 360)
        self._set("beam_width_deg", widths[0] if len(widths) == 1 else widths)
        for name in ("cross_weight", "hidden_weight"):
            self._set(name, checks.number(name, getattr(self, name), 0, limits.MAX_CROSS_WEIGHT))

    def _check_pattern(self) -> None:
        points = len(self.grid if self.grid_vectors is None else self.grid_vectors)
        has_beams = self.targets_deg and len(self.grid)
        if not points or not (self.is_line or has_beams or self.desired_pattern is not None):
            raise InputError(
                'without angles for its beams, the objective "pattern" needs '
                f"{'' if points else 'grid_vectors and '}a desired_pattern; "
                '"total_gain" and "worst_gain" need only the targets'
            )
        if self.desired_pattern is not None:
            name = "desired_pattern"
            pattern = checks.series(name, self.desired_pattern, limits.MAX_GRID_POINTS, 0)
            grid = "angles of grid_deg" if self.grid_vectors is None else "grid_vectors"
            if len(pattern) != points:
                raise InputError(f"{name} has {len(pattern)} entries for the {points} {grid}")
            if not any(pattern):
                raise InputError(f"{name} is zero everywhere")
            self._set(name, pattern)
        elif not self.targets_deg:
            raise InputError("targets_deg is empty; give a target, or a desired_pattern")
        elif not self.desired.any():
            raise InputError("no angle of the grid lies in a beam; widen beam_width_deg")

    def _check_gain_or_bound(self) -> None:
        objective = f'the objective "{self.objective}"'
        if self.desired_pattern is not None:
            raise InputError(f'{objective} has no use for a desired_pattern; "pattern" has')
        if not self.targets_deg and self.target_vectors is None:
            raise InputError(f"{objective} needs a target in targets_deg or target_vectors")
        if self.objective != "crb":
            return
        if self.target_vectors is not None:
            raise InputError(
                f"{objective} bounds an azimuth, so it needs the array's geometry and targets_deg "
                "in place of target_vectors"
            )
        slopes = np.abs(geometry.phase_slopes(self.elements, self.targets_deg)).max(axis=1)
        if slopes.min() < 1e-6:
            raise InputError(
                f"{objective} has no finite value for the target at "
                f"{brief(self.targets_deg[slopes.argmin()])} degrees: "
                "seen from there, the array has no width"
            )

    @property
    def has_geometry(self) -> bool:
        """Whether angles have steering vectors. Given vectors alone imply no uniform line."""
        if self.target_vectors is None and self.grid_vectors is None:
            return True
        return any(getattr(self, name) is not None for name in LAYOUTS)

    @property
    def _is_linear(self) -> bool:
        return self.elements_wavelengths is None and self.panel is None and self.has_geometry

    @property
    def is_line(self) -> bool:
        """Whether this is a line by `spacing` or `positions_wavelengths`, aimed by angles."""
        return self._is_linear and self.target_vectors is None and self.grid_vectors is None

    def require_line(self, user: str) -> None:
        """Refuse any other array on behalf of `user`, such as "the simulator"."""
        if not self.is_line:
            names = ("panel", "elements_wavelengths", "target_vectors", "grid_vectors")
            given = next(name for name in names if getattr(self, name) is not None)
            raise InputError(
                f"{user} works only with line arrays (spacing or positions_wavelengths), "
                f"and this scenario has {given}"
            )

    @cached_property
    def positions(self) -> Real:
        """A line's element positions in wavelengths, uniform or not."""
        if not self._is_linear:
            self.require_line("Scenario.positions")
        if self.positions_wavelengths is None:
            return read_only(self.spacing * np.arange(self.antennas, dtype=np.float64))
        return read_only(np.array(self.positions_wavelengths))

    @cached_property
    def elements(self) -> Real:
        """The M x 3 element positions in wavelengths. A line lies at y = -`positions`."""
        if not self.has_geometry:
            raise InputError(f"this needs angles, but {_NO_GEOMETRY}")
        if self.panel is not None:
            return read_only(geometry.panel_elements(self.panel[0], self.panel[1], self.spacing))
        if self.elements_wavelengths is not None:
            return read_only(np.array(self.elements_wavelengths))
        return read_only(np.outer(self.positions, [0.0, -1.0, 0.0]))

    @cached_property
    def grid(self) -> Real:
        """The directions of the loss in degrees: L angles, L x 2 pairs, or none if unknown."""
        if self.grid_deg is not None:
            return read_only(np.array(self.grid_deg))
        if self.grid_vectors is not None or not self.has_geometry:
            return read_only(np.empty(0))
        if self._is_linear:
            return geometry.PAPER_GRID_DEG
        return read_only(geometry.default_grid(self.elements, self.targets_deg))

    @cached_property
    def desired(self) -> Real:
        """The paper's (45) on the grid, by default: 1 within half a beam's width of a target."""
        if self.desired_pattern is not None:
            return read_only(np.array(self.desired_pattern))
        reach = np.array(self.beam_width_deg).reshape(-1, 1) / 2 + _EDGE_DEG
        targets = np.array(self.targets_deg)
        if self._is_linear:
            inside = np.abs(self.grid - targets[:, None]) <= reach
        else:
            cosines = geometry.unit_vectors(targets) @ geometry.unit_vectors(self.grid).T
            inside = cosines >= np.cos(np.radians(reach)) - 1e-15
        return read_only(np.array(inside.any(axis=0), np.float64))

    def steering(self, angles_deg: ArrayLike) -> Complex:
        """a(theta), with the antennas on a new last axis. The field towards theta is a^H x (8).

        Off a line, a flat list is azimuths and [(azimuth, elevation), ...] is pairs.
        """
        if self._is_linear:
            return geometry.steering_vectors(self.positions, angles_deg)
        return geometry.far_field_vectors(self.elements, angles_deg)

    def target_steering(self) -> Complex:
        """The targets' steering vectors, P x M, given or from their angles."""
        if self.target_vectors is not None:
            return self.target_vectors
        if not self.targets_deg:
            return np.empty((0, self.antennas), np.complex128)
        return self.steering(self.targets_deg)

    def grid_steering(self) -> Complex:
        """The grid's steering vectors, L x M, given or from their angles."""
        return self.steering(self.grid) if self.grid_vectors is None else self.grid_vectors

    def limit_steering(self) -> Complex:
        """The steering vectors of the caps and then the floors, one in each row."""
        rows = [
            limit["vector"] if "vector" in limit else self.steering([limit["angle_deg"]])[0]
            for limit in (*self.caps, *self.floors)
        ]
        return np.array(rows, np.complex128).reshape(-1, self.antennas)


def _check_count(name: str, count: int, wanted: int, of: str) -> None:
    if count != wanted:
        raise InputError(f"{name} has {count} entries for {wanted} {of}")
