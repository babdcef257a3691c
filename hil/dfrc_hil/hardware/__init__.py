"""Boards, their drivers, and the radio that is built on them."""
