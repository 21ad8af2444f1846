"""The best monitors, for any engine. It sees arrays and no labels."""
