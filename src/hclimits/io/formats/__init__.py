"""From a file's bytes to a sheet of text cells."""
