"""Studies that take many placements or impacts, or that show one attack or the grid's own dynamics in detail."""
