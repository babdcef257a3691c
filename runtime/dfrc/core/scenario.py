"""The array and the radar's task, as a value that can be stored, sent and solved for."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from dfrc.core import checks, textfile, values
from dfrc.core.arrays import Complex
from dfrc.core.errors import InputError, UnsupportedError, brief, check_keys
from dfrc.core.loss import Loss, reduce_loss
from dfrc.core.specification import LAYOUTS, Specification
from dfrc.core.specification import POWER_CONSTRAINTS as POWER_CONSTRAINTS

FORMAT_VERSION = 1
FIELDS = tuple(field.name for field in dataclasses.fields(Specification))

Encoder = Callable[[Complex], Any]

#: Reads the steering vectors that a scenario file names. File formats lie in a higher layer, so
#: the package sets this.
vector_reader: Callable[..., Complex] | None = None

_VECTORS = ("target_vectors", "grid_vectors")
_LIMITS = ("caps", "floors")
# Left out when stored, so that a scenario which needs none of them opens in any release.
_IMPLIED: dict[str, object] = {"objective": "pattern", "caps": (), "floors": (), "hidden_weight": 0}
_SIZED = frozenset((*LAYOUTS, *_VECTORS, "antenna_groups"))
# What a new value of each field leaves without a meaning.
_DISPLACES = {
    "positions_wavelengths": tuple(LAYOUTS),
    "elements_wavelengths": (*LAYOUTS, "antennas"),
    "panel": (*LAYOUTS, "antennas"),
    "targets_deg": ("target_vectors",),
    "target_vectors": ("targets_deg", "antennas"),
    "grid_deg": ("grid_vectors",),
    "grid_vectors": ("grid_deg", "antennas"),
    "objective": ("desired_pattern",),
    "power_constraint": ("antenna_groups",),
}


@dataclasses.dataclass(frozen=True, eq=False)
class Scenario(Specification):
    """An immutable, hashable set-up. The defaults are those of Liu et al."""

    @cached_property
    def loss(self) -> Loss:
        """The radar loss in the short form that the solvers take."""
        return reduce_loss(self)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        fields = self._stated.copy()
        antennas = fields.pop("antennas")
        return self.from_dict(merge_fields(fields, changes), antennas)

    @cached_property
    def _stated(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in self.__getstate__().items()
            if value is not None and not (name in _IMPLIED and value == _IMPLIED[name])
        }

    def to_dict(self, encode: Encoder | None = None) -> dict[str, Any]:
        """The fields that are set, as numbers, text, lists and maps.

        Complex arrays become {"real": ..., "imag": ...}, or what `encode` makes of them.
        """
        return plain_fields(self._stated, encode)

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any], default_antennas: int | None = None) -> Self:
        """Build from users' keys. `default_antennas` applies where they do not fix the count."""
        if not isinstance(fields, Mapping):
            raise InputError(f"scenario must be a map of its fields, not {brief(fields)}")
        check_keys(fields, FIELDS, "the scenario")
        if default_antennas is not None and not _has_size(fields):
            fields = {"antennas": default_antennas, **fields}
        scenario = cls(**fields)
        if fields.get("antennas", scenario.antennas) != scenario.antennas:
            raise InputError(
                f"{next(scenario.sizes())[0]} has {scenario.antennas} entries "
                f"for {fields['antennas']} antennas"
            )
        return scenario

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str], default_antennas: int | None = None) -> Self:
        """Load a scenario file, whose keys are the fields of this class."""
        return cls.from_dict(read_fields(path), default_antennas)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in FIELDS}

    @cached_property
    def _key(self) -> tuple[object, ...]:
        fields = self.__getstate__().values()
        return tuple(v.tobytes() if isinstance(v, np.ndarray) else v for v in fields)

    def __eq__(self, other: object) -> bool:
        return self._key == other._key if isinstance(other, Scenario) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key)


def plain_fields(fields: Mapping[str, Any], encode: Encoder | None = None) -> dict[str, Any]:
    """Some of a scenario's fields, or a cap's, in types that TOML, JSON and msgpack hold."""

    def plain(name: str, value: Any) -> Any:
        if type(value) in (float, int, str):
            return value
        is_sequence = isinstance(value, (list, tuple, np.ndarray))
        if name in (*_VECTORS, "vector") and is_sequence:
            array = checks.numeric_array(name, value, "cfiu").astype(np.complex128, copy=False)
            if encode:
                return encode(array)
            return {"real": array.real.tolist(), "imag": array.imag.tolist()}
        if isinstance(value, (np.ndarray, np.generic)):
            return value.tolist()
        if isinstance(value, Mapping):
            return plain_fields(value, encode)
        return [v if type(v) is float else plain(name, v) for v in value] if is_sequence else value

    return {name: plain(name, value) for name, value in fields.items()}


def merge_fields(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base | changes`, less the fields of `base` that the changes leave without a meaning."""
    fields = dict(base)
    for name, value in changes.items():
        keeps = isinstance(value, str) and value in ("pattern", "per_group")
        for stale in () if value is None or keeps else _DISPLACES.get(name, ()):
            fields.pop(stale, None)
    fields.update(changes)
    return fields


def read_fields(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The checked keys that a scenario file sets, with the vectors of the files that it names."""
    fields = textfile.read_toml(path, FORMAT_VERSION)
    places = [(fields, name) for name in _VECTORS]
    places += [(limit, "vector") for limit in _limits(fields)]
    try:
        for table, name in places:
            if values.names_a_file(table.get(name)):
                table[name] = _read_vectors(name, table[name], Path(path).parent)
        Scenario.from_dict(fields)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error
    return fields


def _read_vectors(name: str, source: str | dict[str, Any], folder: Path) -> Complex:
    options = {"file": source} if isinstance(source, str) else dict(source)
    check_keys(options, ("file", "variable", "transpose"), name)
    for key, value in options.items():
        if not isinstance(value, bool if key == "transpose" else str):
            wanted = "true or false" if key == "transpose" else "text"
            raise InputError(f"{name}'s {key} must be {wanted}, not {brief(value)}")
    if vector_reader is None:
        raise UnsupportedError(f"{name} names a file, and no reader is installed")
    return vector_reader(folder / options.pop("file"), **options)


def fixed_antennas(fields: Mapping[str, Any]) -> int | None:
    """The number of antennas that these fields set, or None if it is left to the channel."""
    is_sized = "antennas" in fields or _has_size(fields)
    return Scenario.from_dict(fields).antennas if is_sized else None


def _has_size(fields: Mapping[str, Any]) -> bool:
    """Whether a field has an entry for each antenna."""
    if any(fields[name] is not None for name in _SIZED.intersection(fields)):
        return True
    return any(limit.get("vector") is not None for limit in _limits(fields))


def _limits(fields: Mapping[str, Any]) -> list[Any]:
    """The caps and floors among unchecked fields, as far as they are maps."""
    found: list[Any] = []
    for name in _LIMITS:
        if (value := fields.get(name)) is not None:
            found += value if isinstance(value, (list, tuple)) else [value]
    return [entry for entry in found if isinstance(entry, Mapping)]
