"""From the bytes of a file to a pandapower net, a grid or a table. Each format has a module or a folder."""
