"""The air between the simulated radios: its paths, and what they do to a signal."""

from dfrc_hil.simulator.air.medium import Air, random_stream

__all__ = ["Air", "random_stream"]
