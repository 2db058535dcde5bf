"""The ``dlmcov`` command."""
