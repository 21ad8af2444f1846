"""From the grid to the swing equations ``M z'' + D z' + K z = u``. Nothing here assumes that K is symmetric."""
