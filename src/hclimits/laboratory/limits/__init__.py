"""Each group of a study against the prediction limits of its history."""
