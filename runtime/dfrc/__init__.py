"""Real-time precoding for joint radar and communication."""

from functools import partial
from importlib.metadata import version

from dfrc import _moved, metrics
from dfrc.core import scenario as _scenario
from dfrc.core.design import Design, DesignBatch
from dfrc.core.errors import DfrcError, InputError, TooLargeError, UnsupportedError
from dfrc.core.geometry import near_field_vectors
from dfrc.core.scenario import Scenario
from dfrc.files.vectors import read_vectors
from dfrc.net.client import Client
from dfrc.net.wire import BusyError, ServiceError, ServiceTimeoutError
from dfrc.solving.diagnosis import Diagnosis, diagnose
from dfrc.solving.precoder import Precoder
from dfrc.solving.solvers import TrackingState

__version__ = version("dfrc")
# Through globals(), so that type checkers still find a misspelt name.
globals()["__getattr__"] = partial(_moved.attribute, __name__)
# Scenario files may name files of steering vectors, whose formats lie in a layer above `core`.
_scenario.vector_reader = read_vectors

__all__ = [
    "BusyError",
    "Client",
    "Design",
    "DesignBatch",
    "DfrcError",
    "Diagnosis",
    "InputError",
    "Precoder",
    "Scenario",
    "ServiceError",
    "ServiceTimeoutError",
    "TooLargeError",
    "TrackingState",
    "UnsupportedError",
    "diagnose",
    "metrics",
    "near_field_vectors",
    "read_vectors",
]
