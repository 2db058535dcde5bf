"""What `auto` returns."""
