"""Which radio, its settings, and the scene around a simulated one."""

import argparse
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from dfrc import Scenario
from dfrc.core.errors import InputError
from dfrc.core.scenario import read_fields
from dfrc_hil.hardware.dac import DEFAULT_HEADROOM_DB, check_headroom
from dfrc_hil.hardware.radio import Radio, Settings
from dfrc_hil.hardware.receiving import ReceiveOnlyRadio
from dfrc_hil.link.connect import SIMULATED, open_radio, open_receiver, simulated_users
from dfrc_hil.link.station import Station
from dfrc_hil.link.wideband.station import OfdmStation
from dfrc_hil.phy.ofdm import numerology
from dfrc_hil.simulator import Scene

DEFAULT_RATES_HZ = {
    Station.waveform: Settings.rate_hz,
    OfdmStation.waveform: numerology.DEFAULT_RATE_HZ,
}


def add_scene_options(parser: argparse.ArgumentParser, title: str) -> None:
    add = parser.add_argument_group(title).add_argument
    add("--scene", metavar="FILE.toml", help="what surrounds the radio (default: a built-in one)")
    add("--seed", type=int, metavar="N", help="replaces the scene's seed")


def read_scene(args: argparse.Namespace) -> Scene:
    scene = Scene() if args.scene is None else Scene.from_toml(args.scene)
    return scene if args.seed is None else dataclasses.replace(scene, seed=args.seed)


def add_waveform_option(add: Callable[..., object]) -> None:
    text = "ofdm is 5G NR's, for multipath and for users on their own radios (default: %(default)s)"
    add("--waveform", choices=list(DEFAULT_RATES_HZ), default=Station.waveform, help=text)


def is_ofdm(args: argparse.Namespace) -> bool:
    return bool(args.waveform == OfdmStation.waveform)


def add_radio_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the radio").add_argument
    add("--uri", required=True, help="ip:HOST[:PORT], usb:1.2.5, local:, or sim: for the simulator")
    add("--freq", required=True, type=float, metavar="HZ", help="the carrier, such as 2.4e9")
    rates = ", ".join(f"{rate_hz:g} for {name}" for name, rate_hz in DEFAULT_RATES_HZ.items())
    add("--rate", type=float, metavar="HZ", help=f"samples a second (default: {rates})")
    add_waveform_option(add)
    for flag, default, unit, text in (
        ("--tx-gain-db", Settings.tx_gain_db, "DB", "-89.75 to 0"),
        ("--rx-gain-db", Settings.rx_gain_db, "DB", "about -3 to 71"),
        ("--headroom-db", DEFAULT_HEADROOM_DB, "DB", "from the mean power to the DAC's full scale"),
    ):
        add(flag, type=float, default=default, metavar=unit, help=f"{text} (default: {default:g})")
    add("--antennas", type=int, metavar="M", help="use the first M (default: all; 10 for sim:)")
    add("--scenario", metavar="FILE.toml", help="the array and the beams (default: the paper's)")
    add("--calibration", metavar="FILE", help="default: this radio's, in ~/.local/state/dfrc")
    add_scene_options(parser, f"with --uri {SIMULATED}")
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def connect_radio(
    args: argparse.Namespace, stack: ExitStack, base: Mapping[str, Any] | None = None
) -> tuple[Radio, Scenario]:
    """The radio, untouched so far, and the scenario: `base`, then --scenario, then --antennas."""
    settings(args)
    check_headroom(args.headroom_db)
    uris = getattr(args, "user_uri", ())
    for flag, given in (("--user-uri", uris), ("--probe-uri", getattr(args, "probe_uri", None))):
        if given and not is_ofdm(args):
            raise InputError(f"{flag} needs --waveform ofdm, which follows another radio's crystal")
    fields = {**(base or {}), **({} if args.scenario is None else read_fields(args.scenario))}
    if args.antennas is not None:
        fields["antennas"] = args.antennas
    scene = None
    if args.uri == SIMULATED or args.scene is not None or args.seed is not None:
        scene = _fit_scene(read_scene(args), Scenario.from_dict(fields), args.scene is None)
    radio = stack.enter_context(open_radio(args.uri, scene, user_radios=simulated_users(uris)))
    scenario = Scenario.from_dict(fields, radio.board.tx_ports)
    radio.require_antennas(scenario.antennas)
    return radio, scenario


def connect_users(uris: Sequence[str], array: Radio, stack: ExitStack) -> list[ReceiveOnlyRadio]:
    """Their own radios, untouched so far."""
    radios: dict[str, ReceiveOnlyRadio] = {}
    for user, uri in enumerate(uris):
        radio = stack.enter_context(open_receiver(uri, array, f"user {user}"))
        if (twin := radios.setdefault(radio.serial or uri, radio)) is not radio:
            raise InputError(f"{radio.name} is also {twin.name}; each user needs its own")
    return list(radios.values())


def _fit_scene(scene: Scene, array: Scenario, built_in: bool) -> Scene:
    """The built-in scene has the scenario's array. A file's has its own, but may lack a size."""
    array.require_line("the simulator")
    if built_in:
        positions = array.positions_wavelengths
        scene = dataclasses.replace(scene, spacing=array.spacing, positions_wavelengths=positions)
    if scene.antennas or scene.positions_wavelengths or scene.channel_file:
        return scene
    return dataclasses.replace(scene, antennas=array.antennas)


def settings(args: argparse.Namespace) -> Settings:
    rate_hz = DEFAULT_RATES_HZ[args.waveform] if args.rate is None else args.rate
    chosen = Settings(args.freq, rate_hz, args.tx_gain_db, args.rx_gain_db)
    if is_ofdm(args):
        numerology.at_rate(chosen.rate_hz)
    return chosen
