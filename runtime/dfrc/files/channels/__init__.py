"""Read a channel from the files that users have: arrays, tables and S-parameters."""

from dfrc.files.channels.reader import read_channel

__all__ = ["read_channel"]
