"""A scene made real by its seed: the paths from the antennas to the RX ports."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dfrc import Scenario
from dfrc.core import limits
from dfrc.core.arrays import Complex
from dfrc.core.errors import InputError
from dfrc_hil.hardware.boards import Board
from dfrc_hil.hardware.dac import DEFAULT_HEADROOM_DB
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.phy.loopback import complex_noise
from dfrc_hil.phy.modulation import Symbols
from dfrc_hil.phy.pulses import SAMPLES_PER_SYMBOL
from dfrc_hil.simulator.scene import MAX_DELAY_SAMPLES, Scene

#: From one antenna's power to a user's, when all antennas send independently.
PATH_GAIN_DB = -14.0
#: Fading is drawn again until no two users are more alike, so that any seed serves two.
MAX_CORRELATION = 0.8
_DRAWS = 200
_MAX_RADAR_ELEMENTS = 16

# A fractional delay is a windowed sinc that reaches this many samples each way.
_REACH = 16
#: `Air.propagate` needs this many samples before those that it renders, and `AFTER` after them.
BEFORE = 2 * MAX_DELAY_SAMPLES + _REACH + 1
AFTER = _REACH


@dataclass(frozen=True)
class Echo:
    delay_samples: float
    #: On the antennas, and on the RX ports.
    transmit: Complex
    receive: Complex


def random_stream(scene: Scene, purpose: str) -> np.random.Generator:
    """A generator for each purpose, so that a change to one draw moves no other."""
    return np.random.default_rng([*purpose.encode(), scene.seed])


class Air:
    """The truth. Nothing outside the simulator and its tests reads it.

    Args:
        board: None for the in-process radio, which has as many ports as the scene wants.
    """

    def __init__(self, scene: Scene, board: Board | None) -> None:
        self.scene = scene
        stored = _stored_channel(scene)
        self.antennas = _antennas(scene, board, stored)
        self.roles = _roles(scene, board, self.antennas, stored)
        self.array = Scenario(
            self.antennas, spacing=scene.spacing, positions_wavelengths=scene.positions_wavelengths
        )
        #: The antenna that each TX port feeds.
        self.tx_wiring = list(range(self.antennas) if scene.tx_wiring is None else scene.tx_wiring)
        if sorted(self.tx_wiring) != list(range(self.antennas)):
            raise InputError(f"tx_wiring must hold each of 0 to {self.antennas - 1} once")
        if any(port >= self.antennas for port in scene.dead_tx):
            raise InputError(f"dead_tx must hold ports from 0 to {self.antennas - 1}")

        self._rng = random_stream(scene, "fading")
        drawn = random_stream(scene, "delay").uniform(20, 200)
        self.delay_samples = drawn if scene.delay_samples is None else scene.delay_samples
        #: RX ports x antennas, of unit mean power for a user; zero for a radar element.
        self.channel = self._draw_channel(stored)
        self.echoes = self._draw_echoes()
        self._path_gain = 10 ** (PATH_GAIN_DB / 20) / np.sqrt(self.antennas)
        # `snr_db` holds after the matched filter, at the default gain and headroom.
        signal_db = Settings.tx_gain_db - DEFAULT_HEADROOM_DB + PATH_GAIN_DB
        self.noise_power = SAMPLES_PER_SYMBOL * 10 ** ((signal_db - scene.snr_db) / 10)

    def ports(self, role: str) -> list[int]:
        return [port for port, given in enumerate(self.roles) if given == role]

    def _draw_channel(self, stored: Complex | None) -> Complex:
        channel = np.zeros((len(self.roles), self.antennas), np.complex128)
        channel[self.ports("probe")] = self.array.steering(self.scene.probe_deg).conj()
        users = self.ports("user")
        if stored is not None:
            scaled = stored / np.abs(stored).max()
            channel[users] = scaled / np.sqrt(np.mean(np.abs(scaled) ** 2))
        elif self.scene.fading == "cables":
            channel[users] = np.eye(*channel.shape)[users] * np.sqrt(self.antennas)
        else:
            for port in users:
                draws = complex_noise(self._rng, _DRAWS, self.antennas)
                draws *= np.sqrt(self.antennas) / np.linalg.norm(draws, axis=1)[:, None]
                likeness = np.abs(draws @ channel.conj().T).max(axis=1) / self.antennas
                channel[port] = draws[np.maximum(likeness, MAX_CORRELATION).argmin()]
        return channel

    def _draw_echoes(self) -> list[Echo]:
        """Radar element i stands at antenna i, so an echo is beta conj(a) a^H x."""
        elements = self.ports("radar")
        if len(elements) > self.antennas:
            raise InputError(f"ports has more radar elements than the {self.antennas} antennas")
        rng = random_stream(self.scene, "echoes")
        echoes = []
        for target in self.scene.targets if elements else ():
            steering = self.array.steering(target.angle_deg).conj()
            amplitude = 10 ** (target.gain_db / 20) * np.exp(2j * np.pi * rng.random())
            receive = np.zeros(len(self.roles), np.complex128)
            receive[elements] = amplitude * steering[: len(elements)]
            echoes.append(Echo(target.delay_samples, steering, receive))
        return echoes

    def drift(self) -> None:
        """One Gauss-Markov step of the users' channels. The old array is left as it was."""
        users, share = self.ports("user"), self.scene.drift
        channel = self.channel.copy()
        power = np.mean(np.abs(channel[users]) ** 2, axis=1, keepdims=True)
        change = np.sqrt(share * power) * complex_noise(self._rng, len(users), self.antennas)
        channel[users] = np.sqrt(1 - share) * channel[users] + change
        self.channel = channel

    def propagate(self, field: Symbols, channel: Complex, ports: Sequence[int]) -> Complex:
        """Antennas x (BEFORE + n + AFTER) radiated samples, to ports x n received ones."""
        received = np.zeros((len(ports), field.shape[1] - BEFORE - AFTER), np.complex128)
        for row, port in enumerate(ports):
            if channel[port].any():
                received[row] = _delayed(channel[port], field, self.delay_samples)
        for echo in self.echoes:
            if (gains := echo.receive[list(ports)]).any():
                delay = self.delay_samples + echo.delay_samples
                received += gains[:, None] * _delayed(echo.transmit, field, delay)
        received *= self._path_gain
        return received


def _delayed(weights: Complex, field: Symbols, delay: float) -> Complex:
    whole = round(delay)
    offsets = np.arange(-_REACH, _REACH + 1)
    taps = np.sinc(offsets - (delay - whole)) * np.kaiser(len(offsets), 9)
    window = field[:, BEFORE - whole - _REACH : field.shape[1] - whole]
    mixed = weights.astype(np.complex64) @ window
    return np.convolve(mixed.real, taps, "valid") + 1j * np.convolve(mixed.imag, taps, "valid")


def _stored_channel(scene: Scene) -> Complex | None:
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


def _antennas(scene: Scene, board: Board | None, stored: Complex | None) -> int:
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


def _roles(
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
