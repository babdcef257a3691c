"""Sizes and ranges that the library, the service and the command all enforce."""

from dfrc import _kernel

MAX_ANTENNAS = _kernel.MAX_ANTENNAS
MAX_USERS = _kernel.MAX_USERS
MAX_TARGETS = _kernel.MAX_TARGETS
MAX_GRID_POINTS = 7201
#: Caps and floors together.
MAX_LIMITS = 64
#: Directions whose powers fix an array's pattern on its grid.
MAX_PROBES = 2048
#: A given steering vector's norm lies between this and its inverse.
MAX_VECTOR_NORM = 1e20
#: Of a line with its own element positions: the solver's work grows with the aperture.
MAX_APERTURE_WAVELENGTHS = 200.0
MAX_SPACING_WAVELENGTHS = 1000.0
MAX_CROSS_WEIGHT = 1e6
#: Targets lie within this many dB of zero.
MAX_SINR_DB = _kernel.MAX_SINR_DB
#: `total_power` lies between this and its inverse, so that the loss (a power squared) fits.
MAX_TOTAL_POWER = 1e100
#: Channels in one batch.
MAX_BATCH = 4096
