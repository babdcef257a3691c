"""From a URI to a radio."""

from dfrc.core.errors import InputError, brief
from dfrc_hil.hardware.boards import RadioError
from dfrc_hil.hardware.iio_driver import IioDriver
from dfrc_hil.hardware.radio import Radio
from dfrc_hil.simulator.driver import SimulatedDriver
from dfrc_hil.simulator.scene import Scene
from dfrc_hil.simulator.transceiver import Transceiver

SIMULATED = "sim:"


def open_radio(uri: str, scene: Scene | None = None) -> Radio:
    """Connect to the radio that a libiio URI names, or for "sim:" to `scene`, in process."""
    if not isinstance(uri, str):
        raise InputError(f"uri must be text, not {brief(uri)}")
    if uri == SIMULATED:
        return Radio(SimulatedDriver(Transceiver(scene or Scene())), uri)
    if scene is not None:
        raise InputError(f"a scene goes only with {SIMULATED}; dfrc simulate takes its own")
    try:
        return Radio(IioDriver(uri), uri)
    except OSError as error:
        raise RadioError(f"cannot open the radio at {uri}: {error.strerror}") from error
