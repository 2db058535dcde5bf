"""`auto` as the forecaster of other libraries. Each module imports its library."""
