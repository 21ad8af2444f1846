"""One physical grid gives one answer, however a CGMES or UCTE file labels its voltages and orders its records."""

import random
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from command_line import run
from european_files import KV, UCTE, valley, zipped
from power_flow_files import edited, write

import gridsec
from gridsec import GridsecError, GridsecWarning

pytestmark = pytest.mark.filterwarnings("error::gridsec.GridsecWarning")

PLANT = edited(
    UCTE,
    "##ZXX",
    "OUNIT_71 Unit         0 2 10.605 0.00000 0.00000 -80.000 0.00000 0.00000 -170.00\n##ZXX",
    "##R",
    "OTOWN_11 OUNIT_71 1 0 410.0 10.50 200.0 0.5000 95.000 0.000000 0.0000    300\n##R",
)
ONE_LEVEL = "\n".join(line for line in UCTE.split("\n") if "_21" not in line)


def answers(path, operating_point):
    grid = gridsec.load(path, operating_point=operating_point)
    modes = gridsec.modes(grid)
    first = str(min(name for name in grid["bus_name"].values if name))
    at = int(grid["bus"][grid["bus_name"] == first][0])
    impacts = [gridsec.place_monitors(grid, 1, sensor=sensor, candidates=[at]).impact for sensor in ("angle", "pmu")]
    return [*np.sort(modes["frequency_hz"].values), *np.sort(modes["damping_ratio"].values), *impacts]


def shuffled_ucte(text, rng):
    blocks = [block.splitlines(keepends=True) for block in re.split(r"(?m)^(?=##)", text) if block]
    return "".join(title + "".join(rng.sample(records, len(records))) for title, *records in blocks)


@pytest.fixture(scope="module")
def plain_answers(tmp_path_factory):
    """The answers for the files as they are written, each worked out once."""
    folder = tmp_path_factory.mktemp("plain")
    paths = {"ucte": write(folder, "plain.uct", PLANT), "cgmes": write(folder, "plain.zip", zipped(valley().files()))}
    return cache(lambda kind, operating_point: answers(paths[kind], operating_point))


@pytest.mark.parametrize("operating_point", ["flat", "power_flow"])
@pytest.mark.parametrize("seed", range(3))
def test_a_ucte_file_relabelled_and_reordered(tmp_path, plain_answers, seed, operating_point):
    rng = random.Random(seed)
    digits = dict(zip("127", rng.choices("0123456789", k=3), strict=True))
    text = re.sub(r"(?<=\b[OX][A-Z_]{5})[127](?=1\b)", lambda digit: digits[digit[0]], shuffled_ucte(PLANT, rng))
    assert text != PLANT
    expected = plain_answers("ucte", operating_point)
    assert answers(write(tmp_path, "other.uct", text), operating_point) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("operating_point", ["flat", "power_flow"])
@pytest.mark.parametrize("seed", range(3))
def test_a_cgmes_model_relabelled_and_reordered(tmp_path, plain_answers, seed, operating_point):
    rng = random.Random(seed)
    model = valley(nominal={node: round(kv * rng.uniform(0.6, 1.6)) for node, kv in KV.items()})
    for descriptions in model.parts.values():
        rng.shuffle(descriptions)
    files = {f"{rng.random()}.xml": text for text in model.files().values()}
    expected = plain_answers("cgmes", operating_point)
    assert answers(write(tmp_path, "other.zip", zipped(files)), operating_point) == pytest.approx(expected, rel=1e-5)


def test_a_grid_with_no_transformer_goes_by_its_set_points(tmp_path):
    plain = gridsec.load(write(tmp_path, "plain.uct", ONE_LEVEL))
    with pytest.warns(GridsecWarning, match="check the set points that are far off the nominal voltage"):
        other = gridsec.load(write(tmp_path, "other.uct", ONE_LEVEL.replace("_11", "_91")))
    assert plain["susceptance"].values == pytest.approx(np.radians(380**2 / np.array([25, 10])))
    assert other["susceptance"].values == pytest.approx(plain["susceptance"].values)


def test_a_machines_reactance_is_per_unit_on_its_own_rated_voltage(tmp_path, plain_answers):
    """The same ohms, given once on 21 kV and once on 20 kV."""
    model = valley()
    model.add("EQ", "SynchronousMachine", "mill", about=True, ratedU=20)
    files = model.files()
    files["grid_DY.xml"] = edited(files["grid_DY.xml"], ">0.27<", f">{0.27 * (21 / 20) ** 2}<")
    expected = plain_answers("cgmes", "power_flow")
    assert answers(write(tmp_path, "other.zip", zipped(files)), "power_flow") == pytest.approx(expected, rel=1e-5)


def with_first_node(text):
    """The same grid with a dead-end node and its line put before all others, and a plant switched off."""
    node = "OAUX__11 Aux          0 0        0.00000 0.00000 0.00000 0.00000\n"
    line = "OAUX__11 ODAM__11 1 0 0.1000 1.0000 0.000000   2000\n"
    return edited(text, "##ZAT\n", "##ZAT\n" + node, "##L\n", "##L\n" + line)


@pytest.mark.parametrize("sensor", ["angle", "pmu"])
def test_operating_conditions_are_matched_by_their_codes(tmp_path, sensor):
    plain = gridsec.load(write(tmp_path, "plain.uct", PLANT))
    other = gridsec.load(write(tmp_path, "other.uct", shuffled_ucte(PLANT, random.Random(1))))
    assert other["bus_name"].values.tolist() != plain["bus_name"].values.tolist()
    alone = gridsec.place_monitors(plain, 2, sensor=sensor)
    both = gridsec.place_monitors({"plain": plain, "other": other}, 2, sensor=sensor)
    assert (both.buses, both.impact) == (alone.buses, pytest.approx(alone.impact, rel=1e-4))


def test_a_further_node_shifts_no_other(tmp_path):
    model = valley()
    model.add("TP", "TopologicalNode", "aux", name="0 aux", BaseVoltage="#kvA")
    model.equipment("ACLineSegment", "0 stub", ["aux", "A"], r=0, x=1)
    for name, plain, other in (
        ("grid.uct", PLANT, with_first_node(PLANT)),
        ("grid.zip", zipped(valley().files()), zipped(model.files())),
    ):
        grids = [gridsec.load(write(tmp_path, name, content)) for content in (plain, other)]
        grids[1].to_netcdf(tmp_path / "saved.nc")
        where = {"sensor": "pmu", "attackable": [2, 3, 4], "candidates": [1, 2, 3, 4]}
        alone = gridsec.place_monitors(grids[0], 1, **where)
        for second in (grids[1], gridsec.load(tmp_path / "saved.nc")):
            both = gridsec.place_monitors([grids[0], second], 1, **where)
            assert (both.buses, both.impact) == (alone.buses, pytest.approx(alone.impact, rel=1e-4))


def test_files_of_two_grids_are_not_matched_by_position(tmp_path):
    grids = [gridsec.load(write(tmp_path, "grid.uct", text)) for text in (UCTE, re.sub(r"\b([OX])[A-Z]", r"\1Q", UCTE))]
    with pytest.raises(GridsecError, match="no bus in common"):
        gridsec.place_monitors(grids, 1)


def test_one_machine_table_serves_files_that_are_numbered_differently(tmp_path):
    plain = write(tmp_path, "plain.uct", PLANT)
    stopped = edited(PLANT, "0 2 225.00 50.0000 10.0000 -170.00", "0 0        50.0000 10.0000 0.00000")
    other = write(tmp_path, "other.uct", with_first_node(stopped))
    table = gridsec.machine_table(plain).assign(h_s=[3.0, 4.0, 6.0])
    table.to_csv(tmp_path / "machines.csv", index=False)
    grid = gridsec.load(other, machines=tmp_path / "machines.csv")
    assert dict(zip(grid["unit_bus_name"].values, grid["h_s"].values, strict=True)) == {"ODAM__11": 3, "OUNIT_71": 6}
    with pytest.raises(GridsecError, match="the grid has none of its units"):
        gridsec.load(other, machines=table.assign(file_identifier=["a", "b", "c"]))


def test_one_machine_table_by_label_is_warned_of(tmp_path):
    dam, town, mill = (line for line in UCTE.splitlines(keepends=True) if line[9:12] in ("Dam", "Tôw", "Mil"))
    swapped = edited(UCTE, dam + town + mill, mill + town + dam)
    files = [str(write(tmp_path, f"{name}.uct", text)) for name, text in (("plain", UCTE), ("other", swapped))]
    for buses, is_warned in (([1, 3], True), (["ODAM__11", "OMILL_21"], False)):
        pd.DataFrame({"bus": buses, "h_s": [3, 7]}).to_csv(tmp_path / "machines.csv", index=False)
        result = run("place", *files, "--machines", tmp_path / "machines.csv", "--monitors", "1")
        assert result.err.count("gives buses by label") == is_warned
