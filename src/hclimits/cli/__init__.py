"""The command line: flags to calls. Heavy imports wait until a command runs."""
