"""Real-time precoding for joint radar and communication."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING

from dfrc import _moved, metrics
from dfrc.core import scenario as _scenario
from dfrc.core.design import Design, DesignBatch
from dfrc.core.errors import DfrcError, InputError, TooLargeError, UnsupportedError
from dfrc.core.geometry import near_field_vectors
from dfrc.core.scenario import Scenario
from dfrc.files.vectors import read_vectors
from dfrc.solving.precoder import Precoder
from dfrc.solving.solvers import TrackingState

if TYPE_CHECKING:
    from dfrc.net.client import Client
    from dfrc.net.wire import BusyError, ServiceError, ServiceTimeoutError
    from dfrc.solving.diagnosis import Diagnosis, diagnose
else:
    # These load on first use, so a program that only designs does not wait for ZeroMQ.
    _LAZY = {
        "Client": "dfrc.net.client",
        **dict.fromkeys(("BusyError", "ServiceError", "ServiceTimeoutError"), "dfrc.net.wire"),
        **dict.fromkeys(("Diagnosis", "diagnose"), "dfrc.solving.diagnosis"),
    }

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            return _moved.attribute(__name__, name)
        return globals().setdefault(name, getattr(import_module(_LAZY[name]), name))

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LAZY})


__version__ = version("dfrc")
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
