"""The ZeroMQ service that turns channel estimates into precoders."""

from dfrc.net.service.server import Service

__all__ = ["Service"]
