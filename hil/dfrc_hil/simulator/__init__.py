"""Simulated AD936x radios, the scene around them, and the iiod servers in front of them."""

from dfrc_hil.simulator.air.room import ROOM
from dfrc_hil.simulator.driver import truth_of
from dfrc_hil.simulator.scene import Scene, Target
from dfrc_hil.simulator.server import Simulator

__all__ = ["ROOM", "Scene", "Simulator", "Target", "truth_of"]
