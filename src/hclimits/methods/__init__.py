"""The one table of methods, and the running of one or several."""
