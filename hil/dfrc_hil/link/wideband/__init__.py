"""The OFDM link: its station, its calibration, and its loop."""
