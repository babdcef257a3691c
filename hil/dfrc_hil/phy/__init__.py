"""Waveforms and their receivers, as plain arrays."""
