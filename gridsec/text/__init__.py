"""Figures, sentences and tables as a reader sees them. Everything here works on plain data."""
