"""The routes that a filter can take through its rows, and the choice among them."""
