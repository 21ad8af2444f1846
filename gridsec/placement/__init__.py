"""The public functions that place or judge monitors, the methods that choose them, and their results."""
