"""How many antennas a scene has on a board, and what each RX port is."""

import numpy as np

from dfrc import Scenario
from dfrc.core import limits
from dfrc.core.arrays import Complex
from dfrc.core.errors import InputError
from dfrc_hil.hardware.boards import Board
from dfrc_hil.simulator.scene import Scene

_MAX_RADAR_ELEMENTS = 16


def stored_channel(scene: Scene) -> Complex | None:
    if scene.channel_file is None:
        return None
    # Loaded late, since it brings in the readers of every file format.
    from dfrc.files.channels import read_channel

    how = (scene.channel_variable, scene.channel_axes, scene.channel_select)
    channel = read_channel(scene.channel_file, *how, columns=scene.channel_columns)
    if channel.ndim != 2 or not channel.any():
        raise InputError(
            f"{scene.channel_file} must hold one users x antennas channel that is not all zero; "
            f"its shape is {channel.shape} (channel_select can choose a part)"
        )
    return channel


def count_antennas(scene: Scene, board: Board | None, stored: Complex | None) -> int:
    positions = scene.positions_wavelengths
    claims = {
        f"the {board.name if board else ''} board": board.tx_ports if board else None,
        "the key antennas": scene.antennas,
        "positions_wavelengths": None if positions is None else np.size(positions),
        "the channel file": None if stored is None else stored.shape[1],
    }
    given = {source: count for source, count in claims.items() if count is not None}
    if len(set(given.values())) > 1:
        counts = ", ".join(f"{source} gives {count}" for source, count in given.items())
        raise InputError(f"the scene's number of antennas is unclear: {counts}")
    return next(iter(given.values()), Scenario.antennas)


def port_roles(
    scene: Scene, board: Board | None, antennas: int, stored: Complex | None
) -> tuple[str, ...]:
    """By default, users come first and the last port is the probe."""
    if scene.ports is not None:
        roles = tuple(scene.ports)
    elif board is None:
        users = min(antennas, limits.MAX_USERS) if stored is None else len(stored)
        roles = ("user",) * users + ("radar",) * min(antennas, _MAX_RADAR_ELEMENTS) + ("probe",)
    else:
        users = board.rx_ports if scene.fading == "cables" else max(board.rx_ports - 1, 1)
        users = users if stored is None else len(stored)
        roles = ("user",) * users + ("probe",) * (board.rx_ports - users)
    if board is not None and len(roles) != board.rx_ports:
        raise InputError(f"the scene has {len(roles)} ports, and the {board.name} {board.rx_ports}")
    if stored is not None and len(stored) != roles.count("user"):
        raise InputError(
            f"the channel file has {len(stored)} users, and ports {roles.count('user')}"
        )
    return roles
