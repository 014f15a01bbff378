"""From one row per animal, organ and finding to a table of counts."""
