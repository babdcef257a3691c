"""Which radio, its settings, and the scene around a simulated one."""

import argparse
import dataclasses
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from dfrc import Scenario
from dfrc.core.scenario import read_fields
from dfrc_hil.hardware.dac import DEFAULT_HEADROOM_DB, check_headroom
from dfrc_hil.hardware.radio import Radio, Settings
from dfrc_hil.link.connect import SIMULATED, open_radio
from dfrc_hil.simulator import Scene


def add_scene_options(parser: argparse.ArgumentParser, title: str) -> None:
    add = parser.add_argument_group(title).add_argument
    add("--scene", metavar="FILE.toml", help="what surrounds the radio (default: a built-in one)")
    add("--seed", type=int, metavar="N", help="replaces the scene's seed")


def read_scene(args: argparse.Namespace) -> Scene:
    scene = Scene() if args.scene is None else Scene.from_toml(args.scene)
    return scene if args.seed is None else dataclasses.replace(scene, seed=args.seed)


def add_radio_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the radio").add_argument
    add("--uri", required=True, help="ip:HOST[:PORT], usb:1.2.5, local:, or sim: for the simulator")
    add("--freq", required=True, type=float, metavar="HZ", help="the carrier, such as 2.4e9")
    for flag, default, unit, text in (
        ("--rate", Settings.rate_hz, "HZ", "samples a second, two to a symbol"),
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
    fields = {**(base or {}), **({} if args.scenario is None else read_fields(args.scenario))}
    if args.antennas is not None:
        fields["antennas"] = args.antennas
    scene = None
    if args.uri == SIMULATED or args.scene is not None or args.seed is not None:
        scene = _fit_scene(read_scene(args), Scenario.from_dict(fields), args.scene is None)
    radio = stack.enter_context(open_radio(args.uri, scene))
    scenario = Scenario.from_dict(fields, radio.board.tx_ports)
    radio.require_antennas(scenario.antennas)
    return radio, scenario


def _fit_scene(scene: Scene, array: Scenario, built_in: bool) -> Scene:
    """The built-in scene has the scenario's array. A file's has its own, but may lack a size."""
    if built_in:
        positions = array.positions_wavelengths
        scene = dataclasses.replace(scene, spacing=array.spacing, positions_wavelengths=positions)
    if scene.antennas or scene.positions_wavelengths or scene.channel_file:
        return scene
    return dataclasses.replace(scene, antennas=array.antennas)


def settings(args: argparse.Namespace) -> Settings:
    return Settings(args.freq, args.rate, args.tx_gain_db, args.rx_gain_db)
