"""A simulated board's serial number, by which a calibration knows it."""

import dataclasses
import hashlib

from dfrc_hil.hardware.boards import Board
from dfrc_hil.simulator.scene import Scene

_CHAIN_KEYS = ("chain_gain_db", "chain_phase_deg", "chain_delay_s", "chain_ripple_db")
# Release 0.1 hashed the `repr` of the scene and the board, which had these fields.
_FIRST_FIELDS = {
    "Scene": "seed antennas ports snr_db fading channel_file channel_variable channel_axes "
    "channel_select channel_columns drift spacing positions_wavelengths probe_deg targets "
    "delay_samples chain_gain_db chain_phase_deg tx_wiring dead_tx link_msps",
    "Target": "angle_deg delay_samples gain_db",
    "Board": "name tx_ports rx_ports adi_class tx_lo_hz rx_lo_hz max_rate_hz",
}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def serial(scene: Scene, board: Board, label: str) -> str:
    """It follows all that fixes the chains, and nothing else."""
    spreads = [float(getattr(scene, key)) for key in _CHAIN_KEYS]
    return _digest(f"{label} {scene.seed} {board.name} {board.tx_ports} {spreads}")


def former_serials(scene: Scene, board: Board) -> tuple[str, ...]:
    """What release 0.1 called this board in this scene."""
    return (_digest(_first_repr((scene, board))),)


def _first_repr(value: object) -> str:
    if dataclasses.is_dataclass(value):
        kind = next(c.__name__ for c in type(value).__mro__ if c.__name__ in _FIRST_FIELDS)
        fields = (
            f"{key}={_first_repr(getattr(value, key))}" for key in _FIRST_FIELDS[kind].split()
        )
        return f"{type(value).__qualname__}({', '.join(fields)})"
    if isinstance(value, tuple):
        return f"({', '.join(map(_first_repr, value))}{',' * (len(value) == 1)})"
    return repr(value)
