"""Cells of text and the dates that they spell, as in a frame's index or in a file."""
