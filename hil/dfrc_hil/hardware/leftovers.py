"""Undo the modes in which another program may have left a chip, and say which they were."""

import errno
import logging
from collections.abc import Callable
from typing import NamedTuple

from dfrc_hil.hardware.controls import Controls
from dfrc_hil.hardware.driver import DEBUG, DEVICE

log = logging.getLogger(__name__)


class _Mode(NamedTuple):
    channel: str
    output: bool
    attribute: str
    #: What is written. The attribute reads back as the first word.
    normal: str


# The state comes last, so that a chip goes on air only when all else is normal.
_MODES = (
    _Mode(DEBUG, False, "loopback", "0"),
    _Mode(DEBUG, False, "bist_tone", "0 0 0 0"),
    _Mode(DEBUG, False, "bist_prbs", "0"),
    _Mode("voltage0", True, "rf_port_select", "A"),
    _Mode("voltage0", False, "rf_port_select", "A_BALANCED"),
    _Mode(DEVICE, False, "calib_mode", "auto"),
    _Mode(DEVICE, False, "ensm_mode", "fdd"),
)


def reset(controls: Controls, radio: str, mute: Callable[[], None]) -> None:
    """Call `mute` as soon as the chips take orders, and then put every mode back to normal."""
    left = [
        (mode, channel, value)
        for mode in _MODES
        for channel in controls.on_each_chip(mode.channel, mode.output)
        if (value := controls.driver.read(channel, mode.attribute))
        and value.split()[0] != mode.normal.split()[0]
    ]
    for mode, channel, value in left:
        # A sleeping chip refuses even the gain that mutes it. Idle, it takes that and is silent.
        if value == "sleep":
            controls.driver.write(channel, mode.attribute, "alert")
            # Its synthesisers were off, so its phases are lost.
            controls.write_stamp(0)
    mute()
    found = []
    for mode, channel, value in left:
        try:
            controls.driver.write(channel, mode.attribute, mode.normal)
        except OSError as error:
            # A board's device tree may lock the port that its connectors are on.
            if error.errno != errno.EINVAL:
                raise
            if mode.attribute != "rf_port_select":
                cause = f"its {mode.attribute} is {value}, and cannot be {mode.normal}"
                raise OSError(errno.EINVAL, cause) from error
        else:
            found.append(f"{mode.attribute} = {value}")
    if found:
        listed = ", ".join(dict.fromkeys(found))
        log.warning("Another program left %s with %s; that is now reset.", radio, listed)
