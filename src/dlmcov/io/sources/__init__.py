"""Turning a file's bytes into a sheet of cells."""
