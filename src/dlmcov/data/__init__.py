"""The boundary with the caller's data: arrays, frames, labels, dates and files."""
