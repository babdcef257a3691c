"""5G NR's CP-OFDM: its numerology, our frames, and their receivers."""
