"""From a URI to a radio."""

import re
from collections.abc import Iterable

from dfrc.core.errors import InputError, brief, suggest
from dfrc_hil.hardware.boards import RadioError
from dfrc_hil.hardware.iio_driver import IioDriver
from dfrc_hil.hardware.radio import Radio
from dfrc_hil.hardware.receiving import ReceiveOnlyRadio, describe
from dfrc_hil.simulator.driver import SimulatedDriver
from dfrc_hil.simulator.scene import Scene
from dfrc_hil.simulator.transceiver import Transceiver

SIMULATED = "sim:"
_SIMULATED_USER = re.compile(SIMULATED + r"user([0-9]{1,4})")


def open_radio(uri: str, scene: Scene | None = None, *, user_radios: int = 0) -> Radio:
    """Connect to the radio that a libiio URI names, or for "sim:" to `scene`, in process.

    Args:
        user_radios: For "sim:", how many users have radios of their own, from "sim:user0" on.
    """
    _check_text(uri)
    if uri == SIMULATED:
        return Radio(SimulatedDriver(Transceiver(scene or Scene(), user_radios=user_radios)), uri)
    if scene is not None:
        raise InputError(f"a scene goes only with {SIMULATED}; dfrc simulate takes its own")
    return Radio(_connect(uri), uri)


def open_receiver(uri: str, array: Radio, role: str = "a user") -> ReceiveOnlyRadio:
    """Connect to a radio that only listens to `array`: a real one, "sim:userK" or "sim:probe".

    Args:
        role: Whose radio messages call it, such as "user 1" or "the probe".
    """
    _check_text(uri)
    name = describe(uri, role)
    if uri.startswith(SIMULATED) != isinstance(array.driver, SimulatedDriver):
        raise InputError(f"{name} cannot hear {array.name}: only one of them is {SIMULATED}")
    if isinstance(array.driver, SimulatedDriver):
        known = {SIMULATED + key: board for key, board in array.driver.array.receivers.items()}
        if uri not in known:
            raise InputError(f"{role}'s radio cannot be {brief(uri)}; {suggest(uri, known)}")
        return ReceiveOnlyRadio(SimulatedDriver(known[uri]), uri, role)
    try:
        driver = _connect(uri)
    except RadioError as error:
        raise RadioError(f"cannot reach {role}'s radio: {error}") from error
    if uri == array.uri or (driver.serial and driver.serial == array.serial):
        driver.close()
        raise InputError(f"{name} is the array's own; name its RX port in place of a URI")
    return ReceiveOnlyRadio(driver, uri, role)


def simulated_users(uris: Iterable[str]) -> int:
    """The `user_radios` that `open_radio` needs if these URIs are to be opened beside it."""
    found = filter(None, map(_SIMULATED_USER.fullmatch, uris))
    return max((int(match[1]) + 1 for match in found), default=0)


def _check_text(uri: object) -> None:
    if not isinstance(uri, str):
        raise InputError(f"uri must be text, not {brief(uri)}")


def _connect(uri: str) -> IioDriver:
    try:
        return IioDriver(uri)
    except OSError as error:
        raise RadioError(f"cannot open the radio at {uri}: {error.strerror}") from error
