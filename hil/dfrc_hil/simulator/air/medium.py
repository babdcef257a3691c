"""A scene made real by its seed: the paths from the antennas to every receiver."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import speed_of_light

from dfrc import Scenario
from dfrc.core import checks, limits
from dfrc.core.arrays import Complex, Real
from dfrc.core.errors import InputError
from dfrc_hil.hardware.boards import Board
from dfrc_hil.hardware.dac import DEFAULT_HEADROOM_DB
from dfrc_hil.hardware.interface import Settings
from dfrc_hil.phy.loopback import complex_noise
from dfrc_hil.phy.pulses import SAMPLES_PER_SYMBOL
from dfrc_hil.simulator.air import layout, rays, room
from dfrc_hil.simulator.air.rays import Rays
from dfrc_hil.simulator.scene import Scene, Target

log = logging.getLogger(__name__)

#: From one antenna's power to a user's, when all antennas send independently.
PATH_GAIN_DB = -14.0
#: Fading is drawn again until no two users are more alike, so that any seed serves two.
MAX_CORRELATION = 0.8
#: A Pluto's crystal.
DRAWN_PPM = 25.0
_DRAWS = 200
# Rays that cancel are made up for by no more than this.
_MAX_CANCELLATION = 1e-6


class Paths(NamedTuple):
    """Path r delays `transmit[r] @ x`, and hands `receive[r]` of that to `ports`."""

    ports: Sequence[int]
    delays_s: Real
    transmit: Complex
    receive: Complex


class Echo(NamedTuple):
    target: Target
    amplitude: complex


def random_stream(scene: Scene, purpose: str) -> np.random.Generator:
    """A generator for each purpose, so that a change to one draw moves no other."""
    return np.random.default_rng([*purpose.encode(), scene.seed])


class Air:
    """The truth. Nothing outside the simulator and its tests reads it.

    Its ports are the board's RX ports, then one for each user radio, then the probe radio's.

    Args:
        board: None for the in-process radio, which has as many ports as the scene wants.
    """

    def __init__(self, scene: Scene, board: Board | None, user_radios: int = 0) -> None:
        self.scene = scene
        stored = layout.stored_channel(scene)
        self.antennas = layout.count_antennas(scene, board, stored)
        #: Of the board's own ports.
        self.roles = layout.port_roles(scene, board, self.antennas, stored)
        radios = checks.count("the number of user radios", user_radios, 0, limits.MAX_USERS)
        self.probe_radio_port = len(self.roles) + radios
        self.user_radio_ports = list(range(len(self.roles), self.probe_radio_port))
        self.array = Scenario(
            self.antennas, spacing=scene.spacing, positions_wavelengths=scene.positions_wavelengths
        )
        #: The antenna that each TX port feeds.
        self.tx_wiring = list(range(self.antennas) if scene.tx_wiring is None else scene.tx_wiring)
        if sorted(self.tx_wiring) != list(range(self.antennas)):
            raise InputError(f"tx_wiring must hold each of 0 to {self.antennas - 1} once")
        if any(port >= self.antennas for port in scene.dead_tx):
            raise InputError(f"dead_tx must hold ports from 0 to {self.antennas - 1}")
        if len(self.ports("radar")) > self.antennas:
            raise InputError(f"ports has more radar elements than the {self.antennas} antennas")

        drawn = random_stream(scene, "delay").uniform(20, 200)
        #: Common to all paths.
        self.delay_samples = drawn if scene.delay_samples is None else scene.delay_samples
        #: Each user radio's crystal error, then the probe radio's.
        self.offsets_ppm = _draw_offsets_ppm(scene, radios)
        for key in ("user_offsets_ppm", "user_levels_db"):
            if len(getattr(scene, key)) > radios and self.ports("user"):
                log.warning(
                    "The scene's %s does not apply to users on the board's own ports, only to "
                    "user radios (--user-radios, or --user-uri sim:user0); this run has %d.",
                    key,
                    radios,
                )
        self._rngs = {port: random_stream(scene, f"user {k}") for k, port in enumerate(self.users)}
        self._board_rng = random_stream(scene, "fading")
        #: Ports x antennas: the part of each channel that is flat over frequency.
        self.channel = self._draw_channel(stored)
        file = None if scene.rays_file is None else rays.read_rays(scene.rays_file)
        self._multipath = self._draw_multipath(file.users if file else [], stored is not None)
        self.channel[list(self._multipath)] = 0
        #: For each port, the amplitude that drift has left of its paths.
        self.persistence = np.ones(len(self.channel))
        self._surroundings = self._probe_reflection() + self._leak() + self._clutter(file)
        rng = random_stream(scene, "echoes")
        self.echoes = [
            Echo(target, 10 ** (target.gain_db / 20) * np.exp(2j * np.pi * rng.random()))
            for target in scene.targets
        ]
        #: For each port, from a channel of unit power to what arrives.
        self.path_gains = np.full(len(self.channel), 10 ** (PATH_GAIN_DB / 20) / self.antennas**0.5)
        for port, level_db in zip(self.user_radio_ports, scene.user_levels_db, strict=False):
            self.path_gains[port] *= 10 ** (level_db / 20)
        # `snr_db` holds after the matched filter, at the default gain and headroom.
        signal_db = Settings.tx_gain_db - DEFAULT_HEADROOM_DB + PATH_GAIN_DB
        self.noise_power = SAMPLES_PER_SYMBOL * 10 ** ((signal_db - scene.snr_db) / 10)

    def ports(self, role: str) -> list[int]:
        """The board's own."""
        return [port for port, given in enumerate(self.roles) if given == role]

    @property
    def users(self) -> list[int]:
        return self.user_radio_ports + self.ports("user")

    def _towards(self, angles_deg: ArrayLike) -> Complex:
        return self.array.steering(angles_deg).conj()

    def _draw_channel(self, stored: Complex | None) -> Complex:
        channel = np.zeros((self.probe_radio_port + 1, self.antennas), np.complex128)
        channel[self.ports("probe")] = self._towards(self.scene.probe_deg)
        users = self.ports("user")
        if stored is not None:
            scaled = stored / np.abs(stored).max()
            channel[users] = scaled / np.sqrt(np.mean(np.abs(scaled) ** 2))
        elif self.scene.fading == "cables":
            channel[users] = np.eye(*channel.shape)[users] * np.sqrt(self.antennas)
        else:
            for port in users:
                channel[port] = _draw_row(self._board_rng, channel)
        for port in self.user_radio_ports:
            channel[port] = _draw_row(self._rngs[port], channel[len(self.roles) :])
        channel[self.probe_radio_port] = self._towards(self.scene.probe_deg)
        return channel

    def _draw_multipath(self, traced: list[Rays], stored: bool) -> dict[int, Paths]:
        """For the users that have it. The board's keep a channel file that `traced` leaves them."""
        scene, users = self.scene, self.users
        drawn = self.user_radio_ports if stored or scene.fading == "cables" else users
        if scene.fading == "room":
            traced = traced + room.users(random_stream(scene, "room"), len(drawn))[len(traced) :]
        taps = {
            port: (given.delays_s, given.gains[:, None] * self._towards(given.departures_deg))
            for port, given in zip(users, traced, strict=False)
        }
        if scene.delay_spread_s:
            for port in drawn[len(traced) :]:
                taps[port] = rays.draw_taps(self._rngs[port], scene.delay_spread_s, self.antennas)
        return {
            port: Paths([port], delays_s, gains, np.ones((len(gains), 1), np.complex128))
            for port, (delays_s, gains) in taps.items()
        }

    def _probe_reflection(self) -> list[Paths]:
        scene, ports = self.scene, [*self.ports("probe"), self.probe_radio_port]
        if scene.probe_reflection_db is None:
            return []
        phase = np.exp(2j * np.pi * random_stream(scene, "reflection").random())
        receive = np.full((1, len(ports)), 10 ** (scene.probe_reflection_db / 20) * phase)
        transmit = self._towards([scene.probe_reflection_deg])
        return [Paths(ports, np.array([scene.probe_reflection_s]), transmit, receive)]

    def _leak(self) -> list[Paths]:
        """Each radar element hears its own mix of the antennas, with no delay."""
        elements = self.ports("radar")
        if self.scene.leakage_db is None or not elements:
            return []
        mixes = complex_noise(random_stream(self.scene, "leak"), len(elements), self.antennas)
        mixes /= np.sqrt(np.mean(np.abs(mixes) ** 2, axis=1, keepdims=True))
        receive = 10 ** (self.scene.leakage_db / 20) * np.eye(len(elements), dtype=np.complex128)
        return [Paths(elements, np.zeros(len(elements)), mixes, receive)]

    def _clutter(self, file: rays.RaysFile | None) -> list[Paths]:
        if self.scene.clutter_db is None:
            return []
        returns = room.clutter() if file is None else file.clutter
        if returns is None:
            raise InputError(f"clutter_db is set, but {self.scene.rays_file} has no clutter")
        gains = returns.gains * 10 ** (self.scene.clutter_db / 20) / np.linalg.norm(returns.gains)
        return [self._returns(returns._replace(gains=gains))]

    def _returns(self, returns: Rays) -> Paths:
        """Radar element i stands at antenna i, so a return is gain conj(a) a^H x."""
        elements = self.ports("radar")
        receive = returns.gains[:, None] * self._towards(returns.arrivals_deg)[:, : len(elements)]
        return Paths(elements, returns.delays_s, self._towards(returns.departures_deg), receive)

    def _echo(self, angle_deg: float, delay_s: float, gain: complex) -> Paths:
        return self._returns(Rays(*(np.array([v]) for v in (delay_s, gain, angle_deg, angle_deg))))

    def still_paths(self, ports: Sequence[int], rate_hz: float) -> list[Paths]:
        """Those that reach any of `ports`, beside `channel`."""
        found = [_unit_power(self._multipath[p], rate_hz) for p in ports if p in self._multipath]
        found += self._surroundings
        for target, amplitude in self.echoes:
            if not target.moves:
                delay_s = (
                    target.delay_samples / rate_hz + 2 * (target.range_m or 0) / speed_of_light
                )
                found.append(self._echo(target.angle_deg, delay_s, amplitude))
        return [paths for paths in found if set(paths.ports) & set(ports)]

    def moving_paths(self, time_s: float, carrier_hz: float) -> list[tuple[Paths, float]]:
        """Each moving target's echo at that time, and its Doppler shift in Hz."""
        found = []
        for target, amplitude in self.echoes:
            if target.moves:
                angle_deg, range_m, speed_mps = target.at(time_s)
                delay_s = 2 * range_m / speed_of_light
                gain = amplitude * np.exp(-2j * np.pi * carrier_hz * delay_s)
                doppler_hz = -2 * speed_mps * carrier_hz / speed_of_light
                found.append((self._echo(angle_deg, delay_s, gain), doppler_hz))
        return found

    def targets_at(self, time_s: float) -> list[tuple[float, float, float]]:
        """The angle, range and speed of each target that has a `range_m`."""
        return [target.at(time_s) for target, _ in self.echoes if target.range_m is not None]

    def user_channel(self, offsets_hz: ArrayLike, rate_hz: float) -> Complex:
        """Users x antennas x offsets from the carrier, without the chains and the common delay."""
        offsets = np.atleast_1d(offsets_hz)
        rows = np.repeat(self.channel[self.users, :, None], len(offsets), axis=2)
        for row, port in zip(rows, self.users, strict=True):
            for paths in self.still_paths([port], rate_hz):
                turns = np.exp(-2j * np.pi * np.outer(paths.delays_s, offsets))
                row += self.persistence[port] * (paths.receive * paths.transmit).T @ turns
        return rows

    def drift(self, port: int | None = None) -> None:
        """One Gauss-Markov step for a user radio, or for all of the board's users.

        The old arrays are left as they were.
        """
        if port == self.probe_radio_port:
            return
        users = self.ports("user") if port is None else [port]
        rng, share = self._board_rng if port is None else self._rngs[port], self.scene.drift
        channel, persistence = self.channel.copy(), self.persistence.copy()
        power = np.mean(np.abs(channel[users]) ** 2, axis=1, keepdims=True)
        power[[user in self._multipath for user in users]] = 1
        change = np.sqrt(share * power) * complex_noise(rng, len(users), self.antennas)
        channel[users] = np.sqrt(1 - share) * channel[users] + change
        persistence[users] *= np.sqrt(1 - share)
        self.channel, self.persistence = channel, persistence


def _draw_row(rng: np.random.Generator, others: Complex) -> Complex:
    antennas = others.shape[1]
    draws = complex_noise(rng, _DRAWS, antennas)
    draws *= np.sqrt(antennas) / np.linalg.norm(draws, axis=1)[:, None]
    likeness = np.abs(draws @ others.conj().T).max(axis=1) / antennas
    row: Complex = draws[np.maximum(likeness, MAX_CORRELATION).argmin()]
    return row


def _draw_offsets_ppm(scene: Scene, radios: int) -> list[float]:
    probe, *users = random_stream(scene, "crystals").uniform(-DRAWN_PPM, DRAWN_PPM, radios + 1)
    users = [*scene.user_offsets_ppm, *users[len(scene.user_offsets_ppm) :]][:radios]
    return [*users, probe if scene.probe_offset_ppm is None else scene.probe_offset_ppm]


def _unit_power(paths: Paths, rate_hz: float) -> Paths:
    """Scale a user's paths to a mean power of one, over the antennas and the sampled band."""
    overlaps = np.sinc(rate_hz * np.subtract.outer(paths.delays_s, paths.delays_s))
    power = np.vdot(paths.transmit, overlaps @ paths.transmit).real
    power = max(power, _MAX_CANCELLATION * np.vdot(paths.transmit, paths.transmit).real)
    return paths._replace(receive=paths.receive * np.sqrt(paths.transmit.shape[1] / power))
