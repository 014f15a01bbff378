"""Files in and out: tables of counts, saved fits and results."""
