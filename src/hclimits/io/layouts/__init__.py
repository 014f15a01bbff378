"""From cells to counts: header, rows, columns, groups, and their assembly."""
