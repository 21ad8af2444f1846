"""sweep and outage_study against the plain loops that they replace. Run it on an otherwise idle machine.

    python benchmarks/loops.py

Each line is the median of three runs that alternate with the loop, and the largest difference between their impacts.
"""

import copy
import statistics
import time
from functools import partial
from itertools import product

import networkx as nx
import numpy as np
import pandapower.networks as pn
from pandapower.topology import create_nxgraph

import gridsec


def swept(study, network, over, **keywords):
    return gridsec.sweep(study, network, over, **keywords).impact.values.ravel()


def sweep_loop(study, network, over, **keywords):
    combinations = (dict(zip(over, values, strict=True)) for values in product(*over.values()))
    return np.ravel([np.asarray(study(network, **keywords, **each).impact) for each in combinations])


def outages(net, monitors, labels, **keywords):
    return gridsec.outage_study(net, monitors, outages=labels, **keywords).impact.values


def outage_loop(net, monitors, labels, **keywords):
    intact = gridsec.evaluate_monitors(net, monitors, **keywords)
    impacts = [intact.impact]
    net = copy.deepcopy(net)
    for table, index in labels:
        net[table].loc[index, "in_service"] = False
        impacts.append(gridsec.evaluate_monitors(net, monitors, **intact.scenario).impact)
        net[table].loc[index, "in_service"] = True
    return np.array(impacts)


def lines_that_do_not_split(net, most):
    """Return the first lines of a net that lie in a mesh."""
    bridges = {frozenset(edge) for edge in nx.bridges(create_nxgraph(net, multi=False))}
    ends = zip(net.line.index, net.line.from_bus, net.line.to_bus, strict=True)
    return [("line", int(index)) for index, *pair in ends if frozenset(pair) not in bridges][:most]


def measure(name, ours, loop, *arguments, **keywords):
    seconds = {ours: [], loop: []}
    impacts = {}
    for function in [loop, ours] * 3:
        call = partial(function, *arguments, **keywords)
        started = time.perf_counter()
        impacts[function] = call()
        seconds[function].append(time.perf_counter() - started)
    own, plain = statistics.median(seconds[ours]), statistics.median(seconds[loop])
    apart = np.abs(impacts[ours] / impacts[loop] - 1).max()
    print(f"| {name} | {own:.2f} | {plain:.2f} | {own / plain:.2f} | {apart:.0e} |", flush=True)


def main():
    print("| What | Seconds | The loop's | Ratio | Impacts apart |\n|---|---|---|---|---|")
    paper14 = gridsec.load("paper14")
    energies = {"attack_energy": np.geomspace(1, 1000, 8)}
    measure("`bus_study` on paper14, 8 energies", swept, sweep_loop, gridsec.bus_study, paper14, energies)
    case118 = gridsec.load("case118")
    over = {"n_monitors": [4, 6, 8, 10], "alarm_mw": [5, 10, 20]}
    measure("PMUs on case118, 12 runs", swept, sweep_loop, gridsec.place_monitors, case118, over, sensor="pmu")
    over = {"n_monitors": [2, 3, 4]}
    measure("Monitors on case118, 3 runs", swept, sweep_loop, gridsec.place_monitors, case118, over, n_attacked=2)

    net = pn.case39()
    labels = lines_that_do_not_split(net, 40)
    measure(f"{len(labels)} outages of case39", outages, outage_loop, net, [5, 15], labels)
    net = pn.case118()
    labels = lines_that_do_not_split(net, 10)
    pmus = gridsec.place_monitors(net, 10, sensor="pmu").buses
    measure("10 outages of case118, with PMUs", outages, outage_loop, net, pmus, labels, sensor="pmu")


if __name__ == "__main__":
    main()
