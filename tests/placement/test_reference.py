"""Every known answer: each was computed by the published program and by a separate code, and is good to 1e-4."""

import pytest
from networks import REFERENCE, reference, reference_grid

import gridsec

NAMES = sorted(path.stem for path in REFERENCE.glob("*.json"))
KNOWN_TO = 1e-4


@pytest.mark.parametrize("name", NAMES)
def test_impacts(name):
    for case in reference(name)["impacts"]:
        arguments = {key: value for key, value in case.items() if key != "impact"}
        impact = gridsec.attack_impact(reference_grid(name), **arguments)
        assert impact.value == pytest.approx(case["impact"], rel=1.5e-3), case
        assert impact.lower <= case["impact"] * (1 + KNOWN_TO), case
        assert impact.upper >= case["impact"] * (1 - KNOWN_TO), case


@pytest.mark.parametrize(
    ("name", "case"), [(name, case) for name in NAMES for case in reference(name)["placements"]], ids=str
)
def test_placements(name, case):
    arguments = {key: value for key, value in case.items() if key not in ("impact", "one_optimum")}
    placement = gridsec.place_monitors(reference_grid(name), **arguments)
    assert placement.status == "optimal"
    assert len(placement.buses) == case["n_monitors"]
    assert placement.impact == pytest.approx(case["impact"], rel=3e-3)
    assert placement.lower_bound <= case["impact"] * (1 + KNOWN_TO)
    assert placement.impact >= case["impact"] * (1 - KNOWN_TO)


def test_the_papers_result():
    grid = gridsec.load("paper14")
    best = gridsec.place_monitors(grid)
    assert best.buses == (2,)
    assert best.impact == pytest.approx(14.9223, rel=KNOWN_TO)
    for method in ("degree", "closeness", "betweenness", "combined"):
        central = gridsec.place_monitors(grid, method=method)
        assert (central.buses, central.status, central.lower_bound, central.gap) == ((4,), "heuristic", None, None)
        assert f"{central.impact / best.impact - 1:.2%}" == "1.70%"
    assert f"{gridsec.evaluate_monitors(grid, [8]).impact / best.impact - 1:.2%}" == "10.38%"


@pytest.mark.parametrize("solver", ["riccati", "CLARABEL"])
@pytest.mark.parametrize(
    ("sensor", "damage", "expected"),
    [
        ("angle", "angle", 17.377),
        ("angle", "flow", 2689.4),
        ("angle", "frequency", 0.013678),
        ("frequency", "angle", float("inf")),
        ("frequency", "flow", 6049.1),
        ("frequency", "frequency", 0.019635),
    ],
)
def test_other_outputs(sensor, damage, expected, solver):
    scenario = {"attack_energy": 125**2, "threshold": {"angle": 0.354, "frequency": 4e-4}[sensor]}
    impact = gridsec.attack_impact(
        reference_grid("case9"), [4], [2], sensor=sensor, damage=damage, solver=solver, **scenario
    )
    assert impact.value == pytest.approx(expected, rel=1.5e-3)
