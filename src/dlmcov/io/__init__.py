"""Reading tables as they are published."""
