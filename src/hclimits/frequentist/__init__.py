"""The eight frequentist methods: normal approximations and the parametric bootstrap."""
