"""Formats that a library parses, in a child process. Each module has `variables(file, reading)`."""
