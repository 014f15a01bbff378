"""A table of texts with a header: its rows, their selection, and its numbers and dates."""
