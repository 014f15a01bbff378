"""Running a Stan program. Engines return named draws and know no model."""
