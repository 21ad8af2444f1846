"""Workers, the clock, progress and whole files. Nothing here knows of grids."""
