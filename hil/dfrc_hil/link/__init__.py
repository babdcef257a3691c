"""The closed loop over a radio: calibration, sounding, rounds and their records."""
