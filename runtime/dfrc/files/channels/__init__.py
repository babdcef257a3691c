"""Read a channel from the files that users have: NumPy, MATLAB, HDF5, JSON, CSV and text."""

from dfrc.files.channels.reader import read_channel

__all__ = ["read_channel"]
