"""From pandapower nets, graphs and files to the grid. Nothing outside this folder knows pandapower's tables."""
