"""The HTML report: a placement and the studies around it, on one page for a planner."""
