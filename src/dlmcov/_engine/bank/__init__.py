"""Running the bank of candidates behind `auto`."""
