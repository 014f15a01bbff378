"""What users keep: fits, study folders and grids of scenarios."""
