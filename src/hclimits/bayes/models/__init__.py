"""The models, each with its priors and its Stan program."""
