"""The options that the radio commands share, and the set-up that follows from them."""

import argparse
import functools

from threadpoolctl import threadpool_limits

from dfrc_hil.commands.failures import Run, reported
from dfrc_hil.commands.options.link import (
    DEFAULT_SINR_DB,
    add_infeasible_option,
    add_link_options,
    advice,
    connect_service,
    frame_maker,
    request_options,
)
from dfrc_hil.commands.options.radar import add_sensing_options, make_radar
from dfrc_hil.commands.options.radio import (
    add_radio_options,
    add_scene_options,
    add_waveform_option,
    connect_radio,
    connect_users,
    is_ofdm,
    read_scene,
    settings,
)
from dfrc_hil.commands.options.station import (
    calibration_path,
    start,
    stored_calibration,
    warn_uncalibrated,
)
from dfrc_hil.commands.options.wiring import add_radar_option, labelled, radar_ports, user_ports

__all__ = [
    "DEFAULT_SINR_DB",
    "add_infeasible_option",
    "add_link_options",
    "add_radar_option",
    "add_radio_options",
    "add_scene_options",
    "add_sensing_options",
    "add_waveform_option",
    "advice",
    "calibration_path",
    "command",
    "connect_radio",
    "connect_service",
    "connect_users",
    "frame_maker",
    "is_ofdm",
    "labelled",
    "make_radar",
    "radar_ports",
    "read_scene",
    "request_options",
    "settings",
    "start",
    "stored_calibration",
    "user_ports",
    "warn_uncalibrated",
]


def command(run: Run) -> Run:
    """BLAS gets one thread: the matrices are thin, and spinning threads would starve a stream."""

    @reported
    @functools.wraps(run)
    def wrapped(args: argparse.Namespace) -> int:
        with threadpool_limits(1, "blas"):
            return run(args)

    return wrapped
