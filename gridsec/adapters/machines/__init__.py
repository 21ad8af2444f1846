"""What each generating unit of a net is, and its dynamic data."""
