"""What the verbs return, and what is computed from that."""
