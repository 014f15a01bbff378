"""Which findings of a study are effects of treatment."""
