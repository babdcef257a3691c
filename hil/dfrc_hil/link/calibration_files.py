"""Where calibrations are kept, and their format."""

import dataclasses
import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np

from dfrc.core import checks, limits
from dfrc.core.arrays import Complex, Real
from dfrc.core.errors import InputError, check_keys
from dfrc_hil.hardware.radio import Radio, Settings
from dfrc_hil.link.calibration import RIPPLE_CYCLES, Calibration
from dfrc_hil.link.documents import Format, StrPath
from dfrc_hil.phy.ofdm.numerology import at_rate

_BAND_KEYS = ("tx_delays_s", "tx_ripple", "rx_delays_s", "ripple_db", "rx_ripple")
FORMAT = Format("dfrc-calibration", 2, 1 << 20, _BAND_KEYS)
_MAX_DELAY_S = 1e-5
# No working chain is this far from the mean, and dividing by less would drown the others.
_GAIN_RANGE = (1e-3, 1e3)


def default_path(radio: Radio) -> Path:
    """One file a radio, in the user's state folder."""
    return _path_of(radio, radio.serial)


def stored_path(radio: Radio) -> Path:
    """The default, unless there is a file only under a serial that the radio used to have."""
    paths = [_path_of(radio, serial) for serial in (radio.serial, *radio.former_serials)]
    return next(filter(Path.exists, paths), paths[0])


def _path_of(radio: Radio, serial: str) -> Path:
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    name = hashlib.sha256(f"{radio.uri} {serial}".encode()).hexdigest()[:12]
    return state / "dfrc" / f"calibration-{radio.board.name}-{name}.json"


def to_fields(calibration: Calibration) -> dict[str, Any]:
    fields = dataclasses.asdict(calibration).items()
    return {key: value for key, value in fields if value is not None or key not in _BAND_KEYS}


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


def _delays(name: str, value: object, count: int) -> Real | None:
    if value is None:
        return None
    delays = checks.reals(name, value, -_MAX_DELAY_S, _MAX_DELAY_S)
    if delays.shape != (count,):
        raise InputError(f"{name} has the wrong number of entries")
    return delays


def _ripple(name: str, value: object, shape: tuple[int, int], axes: str) -> Complex:
    parts = _table(name, value, ["real", "imag"])
    real, imag = (checks.reals(name, parts[key]) for key in ("real", "imag"))
    if not real.shape == imag.shape == shape:
        raise InputError(f"{name} must be {axes}")
    ripple: Complex = real + 1j * imag
    checks.reals(f"the size of {name}", np.abs(ripple), *_GAIN_RANGE)
    return ripple


def _tx_ripple(value: object, antennas: int, settings: Settings) -> Complex | None:
    if value is None:
        return None
    shape = antennas, at_rate(settings.rate_hz).blocks
    return _ripple("tx_ripple", value, shape, "antennas x resource blocks")


def rx_ripple_of(value: object, elements: int) -> Complex | None:
    if value is None:
        return None
    count = len(RIPPLE_CYCLES)
    return _ripple("rx_ripple", value, (elements, count), f"elements x {count} frequencies")


def _from_fields(fields: dict[str, Any]) -> Calibration:
    fields = dict.fromkeys(_BAND_KEYS) | fields
    _table("it", fields, ["format", "format_version", *Calibration.__dataclass_fields__])
    settings = Settings(**_table("settings", fields["settings"], [*Settings.__dataclass_fields__]))
    ports = checks.series("radar_ports", fields["radar_ports"], limits.MAX_ANTENNAS)
    tx_chains = _gains("tx_chains", fields["tx_chains"])
    probe_port, ripple_db = fields["probe_port"], fields["ripple_db"]
    return Calibration(
        serial=str(fields["serial"]),
        settings=settings,
        stamp=checks.count("stamp", fields["stamp"]),
        created=str(fields["created"]),
        probe_port=None if probe_port is None else checks.count("probe_port", probe_port, 0),
        probe_deg=checks.number("probe_deg", fields["probe_deg"], -90, 90),
        tx_chains=tx_chains,
        probe_response=_gains("probe_response", fields["probe_response"], len(tx_chains)),
        radar_ports=tuple(checks.count("radar_ports", port, 0) for port in ports),
        rx_chains=_gains("rx_chains", fields["rx_chains"], len(ports)),
        tx_delays_s=_delays("tx_delays_s", fields["tx_delays_s"], len(tx_chains)),
        tx_ripple=_tx_ripple(fields["tx_ripple"], len(tx_chains), settings),
        rx_delays_s=_delays("rx_delays_s", fields["rx_delays_s"], len(ports)),
        ripple_db=None if ripple_db is None else checks.number("ripple_db", ripple_db),
        rx_ripple=rx_ripple_of(fields["rx_ripple"], len(ports)),
    )
