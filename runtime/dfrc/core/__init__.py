"""What a problem and its answer are: scenario, request, design, and their checks."""
