"""`auto`: an average of univariate DLMs, weighted by how well each has forecast."""
