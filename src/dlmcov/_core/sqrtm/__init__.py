"""Square roots of larger matrices, as sums of shifted solves."""
