"""A net whose buses are hard to name: unsorted labels, three levels, and awkward, fused and left-out buses."""

import pandapower as pp


def substation():
    net = pp.create_empty_network()
    rows = [(50, "North", 380), (5, "Spare", 220), (40, "South, old", 380), (51, "North B", 380)]
    for index, name, kv in [*rows, (30, "007", 220), (20, "Twin", 220), (10, "Twin", 110)]:
        pp.create_bus(net, kv, name=name, index=index, in_service=index != 5)
    pp.create_switch(net, 50, 51, "b")
    for ends in ((51, 40), (30, 20)):
        pp.create_line_from_parameters(net, *ends, 40, 0.03, 0.3, 0, 2)
    for high, low in ((50, 30), (40, 20), (20, 10)):
        pp.create_transformer_from_parameters(net, high, low, 400, *net.bus.vn_kv[[high, low]], 0.2, 12, 0, 0)
    pp.create_ext_grid(net, 50, s_sc_max_mva=4000)
    pp.create_gen(net, 20, 100, sn_mva=300)
    pp.create_loads(net, [10, 30], [150, 80])
    return net
