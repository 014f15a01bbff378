"""From a table to a current study and its history."""
