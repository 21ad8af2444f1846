"""Deadlines, workers, progress bars and whole files. Nothing here knows of grids."""
