"""What one attack does against given monitors: one engine for each question. They see arrays and no labels."""
