"""The boundary with the caller's data: arrays, data frames, labels and dates."""
