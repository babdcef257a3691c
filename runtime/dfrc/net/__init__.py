"""The wire protocol, its client and its service."""
