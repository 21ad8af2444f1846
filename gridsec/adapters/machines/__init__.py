"""What each generating unit of a net is, and its dynamic data: from the net, a machine table or a ``.dyr`` file."""
