"""Where calibrations are kept, and their format."""

import dataclasses
import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np

from dfrc.core import checks, limits
from dfrc.core.arrays import Complex
from dfrc.core.errors import InputError, check_keys
from dfrc_hil.hardware.radio import Radio, Settings
from dfrc_hil.link.calibration import Calibration
from dfrc_hil.link.documents import Format, StrPath

FORMAT = Format("dfrc-calibration", 1, 1 << 20)
# No working chain is this far from the mean, and dividing by less would drown the others.
_GAIN_RANGE = (1e-3, 1e3)


def default_path(radio: Radio) -> Path:
    """One file a radio, in the user's state folder."""
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    name = hashlib.sha256(f"{radio.uri} {radio.serial}".encode()).hexdigest()[:12]
    return state / "dfrc" / f"calibration-{radio.board.name}-{name}.json"


def to_fields(calibration: Calibration) -> dict[str, Any]:
    return dataclasses.asdict(calibration)


def save_calibration(path: StrPath, calibration: Calibration) -> None:
    FORMAT.write(path, to_fields(calibration))


def load_calibration(path: StrPath) -> Calibration:
    fields = FORMAT.read(path)
    try:
        return _from_fields(fields)
    except InputError as error:
        raise InputError(f"the calibration {path} is damaged: {error}") from error


def _table(name: str, value: Any, keys: list[str]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must have {', '.join(keys)}")
    check_keys(value, keys, name)
    if missing := [key for key in keys if key not in value]:
        raise InputError(f"{name} has no {missing[0]}")
    return value


def _gains(name: str, value: object, count: int | None = None) -> Complex:
    parts = _table(name, value, ["real", "imag"])
    real, imag = (checks.series(name, parts[key], limits.MAX_ANTENNAS) for key in ("real", "imag"))
    if len(real) != len(imag) or len(real) != (max(len(real), 1) if count is None else count):
        raise InputError(f"{name} has the wrong number of entries")
    gains: Complex = np.array(real) + 1j * np.array(imag)
    checks.reals(f"the size of {name}", np.abs(gains), *_GAIN_RANGE)
    return gains


def _from_fields(fields: dict[str, Any]) -> Calibration:
    _table("it", fields, ["format", "format_version", *Calibration.__dataclass_fields__])
    settings = _table("settings", fields["settings"], list(Settings.__dataclass_fields__))
    ports = checks.series("radar_ports", fields["radar_ports"], limits.MAX_ANTENNAS)
    tx_chains = _gains("tx_chains", fields["tx_chains"])
    return Calibration(
        serial=str(fields["serial"]),
        settings=Settings(**settings),
        stamp=checks.count("stamp", fields["stamp"]),
        created=str(fields["created"]),
        probe_port=checks.count("probe_port", fields["probe_port"], 0),
        probe_deg=checks.number("probe_deg", fields["probe_deg"], -90, 90),
        tx_chains=tx_chains,
        probe_response=_gains("probe_response", fields["probe_response"], len(tx_chains)),
        radar_ports=tuple(checks.count("radar_ports", port, 0) for port in ports),
        rx_chains=_gains("rx_chains", fields["rx_chains"], len(ports)),
    )
