"""How the methods perform, on simulated histories."""
