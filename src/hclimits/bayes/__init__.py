"""The hierarchical Dirichlet-multinomial model, fitted by Stan."""
