"""The immutable values that every other part passes around."""
