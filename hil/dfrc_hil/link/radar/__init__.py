"""The radar on a radio: bursts and their timing, the empty room, recordings, and reports."""
