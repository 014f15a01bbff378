"""The review of a whole study."""
