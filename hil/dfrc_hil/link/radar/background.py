"""The stored empty room, and what voids it."""

import dataclasses
import hashlib
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from dfrc.core import checks
from dfrc.core.arrays import Complex
from dfrc.core.errors import InputError
from dfrc_hil.link.calibration import Calibration
from dfrc_hil.link.documents import Format, StrPath
from dfrc_hil.link.radar.looks import EmptyRoom
from dfrc_hil.link.station import BaseStation, settings_of
from dfrc_hil.sensing.correlation import Correlations

FORMAT = Format("dfrc-background", 1, 64 << 20)
# Each condition, and how to say that it differs.
_CONDITIONS = {
    "serial": "it is of another radio",
    "freq_hz": "it was made at another frequency",
    "rate_hz": "it was made at another sample rate",
    "tx_gain_db": "it was made at another TX gain",
    "rx_gain_db": "it was made at another RX gain",
    "headroom_db": "it was made with another headroom",
    "waveform": "it was made with another waveform",
    "positions_wavelengths": "it is of another array",
    "antenna_share": "it was made under another power constraint",
    "radar_ports": "it is of other radar ports",
    "calibration": "it was made with another calibration",
}


class Background(NamedTuple):
    room: EmptyRoom
    conditions: dict[str, Any]
    created: str

    def why_void(self, now: dict[str, Any]) -> str | None:
        """Against the present `conditions`."""
        changed = (
            why for key, why in _CONDITIONS.items() if self.conditions.get(key) != now.get(key)
        )
        return next(changed, None)


def conditions(
    station: BaseStation, calibration: Calibration, headroom_db: float
) -> dict[str, Any]:
    chains = np.concatenate([calibration.tx_chains, calibration.rx_chains]).astype("<c16")
    return {
        "serial": calibration.serial,
        **dataclasses.asdict(settings_of(station.radio)),
        "headroom_db": headroom_db,
        "waveform": station.waveform,
        "positions_wavelengths": station.scenario.positions.tolist(),
        "antenna_share": station.antenna_share,
        "radar_ports": list(station.wiring.radar),
        # Adding zero turns -0.0 into 0.0, as a file may.
        "calibration": hashlib.sha256((chains + 0).tobytes()).hexdigest()[:16],
    }


def room_fields(room: EmptyRoom) -> dict[str, Any]:
    arrays = {"cross": room.correlations.cross[0], "auto": room.correlations.auto[0]}
    return {"fraction": room.fraction, **{k: complex_fields(v) for k, v in arrays.items()}}


def room_of(fields: object) -> EmptyRoom:
    if not isinstance(fields, dict):
        raise InputError("the empty room must have fraction, cross and auto")
    cross, auto = (complex_of(name, fields.get(name)) for name in ("cross", "auto"))
    antennas, taps = cross.shape[1:] if cross.ndim == 3 and cross.size else (0, 0)
    if auto.shape != (antennas, antennas, 2 * taps - 1):
        raise InputError(f"cross of shape {cross.shape} does not go with auto of {auto.shape}")
    correlations = Correlations(cross[None], auto[None])
    values = np.linalg.eigvalsh(correlations.gram)
    if values[0] <= -1e-14 * values.sum() or not values.any():
        raise InputError("auto is not the correlation of any signal")
    return EmptyRoom(correlations, checks.number("fraction", fields.get("fraction"), 0, 1))


def complex_fields(values: Complex) -> dict[str, Any]:
    return {"real": values.real.tolist(), "imag": values.imag.tolist()}


def complex_of(name: str, parts: object) -> Complex:
    if not isinstance(parts, dict):
        raise InputError(f"{name} must have real and imag")
    real, imag = (checks.reals(name, parts.get(key), -1e100, 1e100) for key in ("real", "imag"))
    if real.shape != imag.shape:
        raise InputError(f"the real and imag of {name} differ in shape")
    return np.asarray(real + 1j * imag, np.complex128)


def save_background(path: StrPath, room: EmptyRoom, made_under: dict[str, Any]) -> None:
    created = datetime.now(UTC).isoformat(timespec="seconds")
    FORMAT.write(path, {"created": created, "conditions": made_under, **room_fields(room)})


def load_background(path: StrPath) -> Background:
    fields = FORMAT.read(path)
    try:
        if not isinstance(fields.get("conditions"), dict):
            raise InputError("it has no conditions")
        return Background(room_of(fields), fields["conditions"], str(fields.get("created")))
    except InputError as error:
        raise InputError(f"the background {path} is damaged: {error}") from error
