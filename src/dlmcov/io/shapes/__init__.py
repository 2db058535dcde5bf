"""The shapes that a table can have, each in a file; `choose` tells which one it is."""
