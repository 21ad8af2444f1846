"""Classical machines: ``M z'' + D z' + K z = u``. Nothing here assumes that K is symmetric."""
