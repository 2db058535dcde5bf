"""Filters that take rows as they arrive, and their checkpoints."""
