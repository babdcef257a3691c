"""From echoes to targets."""
