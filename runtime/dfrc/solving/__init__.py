"""From a checked request to a checked precoder."""
