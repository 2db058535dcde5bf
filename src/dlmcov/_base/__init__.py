"""Checks, errors and small tools that every layer uses."""
