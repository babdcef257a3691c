"""Store a design with its scenario and request as .npz, .mat or .json, and open it again."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

import dfrc
from dfrc.core import checks, limits, textfile
from dfrc.core.design import STATUSES, Design, DesignBatch, design_fields
from dfrc.core.errors import InputError, TooLargeError
from dfrc.core.scenario import Scenario
from dfrc.files import jsonable, outputs
from dfrc.files.channels import formats, json_files, mat5, numpy_files
from dfrc.files.channels.variable import MAX_ENTRIES, Variable, join_parts, shape_text

FORMAT = "dfrc-design"
FORMAT_VERSION = 1
SUFFIXES = (".npz", ".mat", ".json")

_ARRAYS = ("w_comm", "w_radar", "covariance", "sinr_db", "outage")
_NUMBERS = ("radar_loss", "backoff_db", "iterations", "solve_ms")
_HEADER = ("format", "format_version", "dfrc_version", "scenario", "request", "channel")
#: In .npz and .mat, these fields of the scenario are arrays of their own, and null in its text.
_VECTORS = ("target_vectors", "grid_vectors")
_FIELDS = {*_HEADER, "status", "designs", *_ARRAYS, *_NUMBERS, *_VECTORS}
_MAX_TEXT_CHARACTERS = 16 << 20
_MAX_HEADER_ITEMS = 3 * limits.MAX_GRID_POINTS

StrPath = str | os.PathLike[str]
Fields = dict[str, Any]


def claim_design(path: StrPath) -> Path:
    """Check, before the work starts, that a design can be saved at `path`."""
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"the design file {path} must end in {', '.join(SUFFIXES)}")
    return outputs.claim(path, _is_ours)


def check_size(path: StrPath, channel_shape: tuple[int, ...]) -> None:
    """Refuse a batch whose file would be past the readers' limits, and so not open again."""
    *batch, users, antennas = channel_shape
    count = math.prod(batch)
    fits = count * antennas**2 <= MAX_ENTRIES
    items = count * ((2 * antennas + 4 * users + 8) * (antennas + 2) + 40) + _MAX_HEADER_ITEMS
    if not fits or (Path(path).suffix.lower() == ".json" and items > json_files.MAX_JSON_ITEMS):
        raise TooLargeError(
            f"the designs for a {shape_text(channel_shape)} channel are too large for {path}; "
            f"{'write .npz or .mat, or ' * fits}select fewer subcarriers"
        )


def _is_ours(path: Path) -> bool:
    """A file that its user has added to is no longer ours alone."""
    try:
        with formats.opened(path) as file:
            fields = _read_fields(file)
    except InputError:
        return False
    textfile.check_version(path, fields.get("format_version"), FORMAT_VERSION)
    return set(fields) <= _FIELDS


def reply_document(design: Design | DesignBatch) -> Fields:
    """The keys of the service's reply, with NumPy values."""
    return design_fields(design, lambda array: array)


def save_design(
    path: StrPath,
    design: Design | DesignBatch,
    scenario: Scenario,
    request: Mapping[str, Any] | None = None,
) -> None:
    """Write atomically, and over nothing but an earlier design file.

    `request` has the keys of a request to the service: "channel", "sinr_db", "method" and so on.
    """
    target = claim_design(path)
    if isinstance(design, DesignBatch):
        check_size(path, (len(design), *design.channel_shape))
    suffix = target.suffix.lower()
    apart = [name for name in _VECTORS if suffix != ".json" and getattr(scenario, name) is not None]
    options = {key: value for key, value in (request or {}).items() if value is not None}
    channel = options.pop("channel", None)
    fields: Fields = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "dfrc_version": dfrc.__version__,
        "scenario": scenario.to_dict() | dict.fromkeys(apart),
        "request": options,
        **{name: getattr(scenario, name) for name in apart},
    }
    if channel is not None:
        fields["channel"] = np.asarray(channel, np.complex128)
    elif isinstance(design, DesignBatch):
        raise InputError("a batch is saved with its request, which must hold the channel")
    with outputs.atomic(target) as scratch, scratch.open("wb") as file:
        if suffix == ".json":
            file.write(_json_bytes(path, fields | reply_document(design)))
            return
        fields |= {key: jsonable.dumps(fields[key]) for key in ("scenario", "request")}
        fields |= _stacked(design)
        if suffix == ".npz":
            np.savez(file, **fields)
        else:
            _write_mat(file, fields)


def _json_bytes(path: StrPath, fields: Fields) -> bytes:
    """`check_size` cannot know of the steering vectors that a scenario may bring."""
    data = jsonable.dumps(fields).encode() + b"\n"
    items = sum(map(data.count, (b",", b"[", b"{")))
    if len(data) > json_files.MAX_JSON_BYTES or items > json_files.MAX_JSON_ITEMS:
        raise TooLargeError(
            f"this design and scenario are too large for {path}; write .npz or .mat"
        )
    return data


def _stacked(design: Design | DesignBatch) -> Fields:
    """The attributes that have a value; those of a batch along a new first axis."""
    names = ["status", *_ARRAYS, *_NUMBERS]
    if not isinstance(design, DesignBatch):
        return {name: value for name in names if (value := getattr(design, name)) is not None}
    if all(item.outage is None for item in design):
        names.remove("outage")
    return {name: getattr(design, name) for name in names}


def _write_mat(file: IO[bytes], fields: Fields) -> None:
    from scipy.io import savemat

    if isinstance(fields["status"], list):
        fields["status"] = np.array(fields["status"], object)  # A cell array.
    # MATLAB's arithmetic on integer types rounds.
    counts = {name: np.asarray(fields[name], float) for name in ("format_version", "iterations")}
    savemat(file, fields | counts, oned_as="column")


def load_design(path: StrPath) -> tuple[Design | DesignBatch, Scenario]:
    """The design in a file that `save_design` or `dfrc design --out` wrote, and its scenario."""
    return _load(path)[:2]


def load_request(path: StrPath) -> Fields:
    """The request that was saved with a design, with its channel under "channel"."""
    return _load(path)[2]


def _load(path: StrPath) -> tuple[Design | DesignBatch, Scenario, Fields]:
    with formats.opened(path) as file:
        fields = _read_fields(file)
        textfile.check_version("it", fields.get("format_version"), FORMAT_VERSION)
        fields = {name: _value(value) for name, value in fields.items() if name in _FIELDS}
        stated = _map(fields, "scenario")
        apart = [name for name in _VECTORS if name in stated and stated[name] is None]
        scenario = Scenario.from_dict(
            stated | {name: _array(fields, name, None, complex) for name in apart}
        )
        request = _map(fields, "request")
        if "channel" in fields:
            request["channel"] = _array(fields, "channel", None, complex)
        bodies = _bodies(fields)
        if bodies is None:
            return _design(fields, scenario.antennas), scenario, request
        shape = np.shape(request.get("channel", ()))
        if len(shape) != 3 or (shape[0], shape[2]) != (len(bodies), scenario.antennas):
            raise InputError("its channel does not match its designs")
        designs = [_design(body, scenario.antennas, shape[1]) for body in bodies]
        return DesignBatch(designs, shape[1:]), scenario, request


def _read_fields(file: IO[bytes]) -> Fields:
    """The top-level fields of a design file. Arrays of numbers are left unread."""
    kind = formats.kind_of(file)
    fields: Any = {}
    if kind == "json":
        fields = json_files.read_document(file)
    elif kind == "npz":
        fields = {found.name: found for found in numpy_files.npz_variables(file, "cfiuUSbMmV")}
    elif kind == "mat":
        for found in mat5.variables(file, with_text=True):
            if found.name.startswith("status{"):
                fields["status"] = fields.get("status") if found.name != "status{1}" else []
                _list(fields["status"]).append(_value(found))
            else:
                fields[found.name] = found
    marker = _value(fields.get("format")) if isinstance(fields, dict) else None
    if not isinstance(marker, str) or marker != FORMAT:
        raise InputError("it is not a design file; `dfrc design --out` writes those")
    return {**fields, "format_version": _value(fields.get("format_version"))}


def _list(value: object) -> list[Any]:
    if not isinstance(value, list) or not 0 <= len(value) <= limits.MAX_BATCH:
        raise InputError("its list of designs is damaged")
    return value


def _value(value: object) -> Any:
    """Read a stored array. Text, and a real number alone, become Python's own."""
    if not isinstance(value, Variable):
        return value
    array = value.whole()
    if array.dtype.kind == "U":
        if array.size > limits.MAX_BATCH or array.nbytes > 4 * _MAX_TEXT_CHARACTERS:
            raise TooLargeError(f"its {value.name} is too long")
        return array.tolist()
    return array.item() if array.size == 1 and value.name == "format_version" else array


def _map(fields: Fields, name: str) -> Fields:
    value = fields.get(name)
    value = json_files.parse(value) if isinstance(value, str) else value
    if not isinstance(value, dict):
        raise InputError(f"its {name} is missing or damaged")
    return value


def _array(fields: Fields, name: str, shape: tuple[int, ...] | None, dtype: type) -> Any:
    """A field as an array of `shape`, give or take MATLAB's axes of length 1."""
    value = fields.get(name)
    if value is None:
        raise InputError(f"it has no {name}")
    if isinstance(value, dict):
        real, imag = (json_files.numbers(value.get(part, "")) for part in ("real", "imag"))
        value = join_parts(real, imag) if real.shape == imag.shape else None
    elif not isinstance(value, (np.ndarray, np.generic)):
        value = json_files.numbers(value)
    array = checks.numeric_array(name, value, "cfiu" if dtype is complex else "fiu")
    if shape is not None and array.size == math.prod(shape) == 0:
        return np.empty(shape, dtype)
    if shape is not None and array.squeeze().shape != tuple(n for n in shape if n != 1):
        raise InputError(f"its {name} is {shape_text(array.shape)}, not {shape_text(shape)}")
    return np.array(array.reshape(array.shape if shape is None else shape), dtype, order="C")


def _bodies(fields: Fields) -> list[Fields] | None:
    """The fields of each design in a batch, or None for a single design."""
    status = fields.get("status")
    if isinstance(status, str) and status == "batch":
        bodies = _list(fields.get("designs"))
        if not all(isinstance(body, dict) for body in bodies):
            raise InputError("its list of designs is damaged")
        return bodies
    if not isinstance(status, list):
        return None
    bodies = [{"status": each} for each in status]
    for name in (*_ARRAYS, *_NUMBERS):
        if name in fields:
            if np.shape(fields[name])[:1] != (len(bodies),):
                raise InputError(f"its {name} does not have one entry a design")
            for body, row in zip(bodies, _array(fields, name, None, _type(name)), strict=True):
                if not np.isnan(row).all():
                    body[name] = row
    return bodies


def _type(name: str) -> type:
    return complex if name in ("w_comm", "w_radar", "covariance") else float


def _design(fields: Fields, antennas: int, users: int | None = None) -> Design:
    def number(name: str) -> float:
        return checks.number(name, _array(fields, name, (), float))

    def finite(name: str, *shape: int) -> Any:
        array = _array(fields, name, shape, _type(name))
        if not np.isfinite(array).all():
            raise InputError(f"its {name} has an entry that is not finite")
        return array

    design = Design(checks.choice("status", fields.get("status"), STATUSES))
    design.iterations = checks.count("iterations", number("iterations"), 0)
    design.solve_ms = number("solve_ms")
    design.backoff_db = number("backoff_db") if "backoff_db" in fields else 0.0
    if fields.get("w_radar") is None and design.status not in ("optimal", "reduced"):
        return design
    if users is None:
        users = _array(fields, "w_comm", None, complex).size // antennas
    design.w_comm = w_comm = finite("w_comm", antennas, users)
    design.w_radar = w_radar = finite("w_radar", antennas, antennas)
    if fields.get("covariance") is None:
        design.covariance = w_comm @ w_comm.conj().T + w_radar @ w_radar.conj().T
    else:
        design.covariance = finite("covariance", antennas, antennas)
    # JSON holds the minus infinity of a radar-only design as null.
    sinr_db = _array(fields, "sinr_db", (users,), float)
    design.sinr_db = np.where(np.isnan(sinr_db), -np.inf, sinr_db)
    design.radar_loss = number("radar_loss")
    if fields.get("outage") is not None:
        design.outage = finite("outage", users)
    return design
