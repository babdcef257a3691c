"""Lend the compiled module pyzmq's own libzmq, so that the package needs no other."""

import os
import sys

import zmq.backend

from dfrc import _kernel


def load() -> None:
    """Call this before a socket's address goes to `_kernel`."""
    _kernel.load_zmq(os.fsencode(sys.modules[zmq.backend.Socket.__module__].__file__ or ""))
