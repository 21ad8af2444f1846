"""Results as a planner reads them: each study as a table with a few sentences, and all of them on one HTML page."""
