"""The verbs: each checks its arguments, runs the engine, and makes a result."""
