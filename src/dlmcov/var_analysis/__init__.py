"""Impulse responses of a VAR, with their bands, decompositions and connectedness."""
