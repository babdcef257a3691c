"""Waveforms, receivers, radios, the loopback simulator, the closed loop and the studies."""

from functools import partial

from dfrc import _moved

globals()["__getattr__"] = partial(_moved.attribute, __name__)
