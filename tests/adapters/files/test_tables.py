"""Tables as people and spreadsheets save them."""

import contextlib
import random

import networkx as nx
import openpyxl
import pandas as pd
import pytest
from sample_nets import sample

from gridsec.adapters.export import bus_table
from gridsec.adapters.files.bus_table import read_bus_table
from gridsec.adapters.files.text import read_text
from gridsec.adapters.graph import graph_to_grid
from gridsec.adapters.net.convert import net_to_grid
from gridsec.errors import GridsecError, GridsecWarning
from gridsec.runtime.spreadsheet import write_sheets

COLUMNS = ("cost", "weight", "candidate")
CLEAN = "bus,cost,weight,candidate\n1,1250.5,,yes\nMühle,2,0.125,no\n"
EXPECTED = {"cost": {1: 1250.5, 2: 2.0}, "weight": {2: 0.125}, "candidate": {1: 1.0, 2: 0.0}}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def grid():
    graph = nx.path_graph([1, 2, 3, 4])
    nx.set_node_attributes(graph, {1: "2", 2: "Mühle", 3: "Twin", 4: "Twin"}, "name")
    return graph_to_grid(graph)


@pytest.fixture
def read(grid, tmp_path):
    def read(content):
        path = tmp_path / "buses.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_bus_table(path, grid, COLUMNS)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        GERMAN,
        GERMAN.replace("1250", "1.250"),
        GERMAN.replace("1250", "1\u00a0250"),
        "sep=;\n" + GERMAN,
        GERMAN.replace(";", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-8-sig"),
        GERMAN.encode("cp1252"),
        "Costs in €\n".encode("cp1252") + CLEAN.encode(),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("Mühle", "MÜHLE"),
        CLEAN.replace("\n", ",,\r\n,,,\r\n"),
        "Bus\nCosts of 2031; draft, not final\n\n" + CLEAN,
        CLEAN.replace("bus,cost,weight", " Bus , COST,Weight "),
        CLEAN.replace("1250.5", '"1,250.5"').replace("yes", "X").replace("no", "FALSE"),
        CLEAN.replace("\n1,", "\n1.0,").replace("ü", "u\u0308"),
        ",bus,cost,weight,candidate\n0,1,1250.5,,1\n1,2,2,1.25E-1,0\n",
    ],
)
def test_variants_give_the_clean_answer(read, content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("bus;cost\n1;1.250\n", "line 2: cost = '1.250' is ambiguous; write 1250 for thousands, or 1.2500 for"),
        ("bus;cost\n1;1.250\n2;0,5\n", "ambiguous"),
        ('bus,cost\n1,"1,250"\n', "ambiguous"),
        ("bus\tcost\n1\t1,250\n", "ambiguous"),
        ("bus,cost\n1,2,5\n", "line 2 has '5' under no header"),
        ("bus,cost\n1,5 EUR\n", "not a number"),
        ("bus,cost\n1,1_0\n", "not a number"),
        ("bus,cost\n1,#N/A\n", "not a number"),
        ("bus,candidate\n1,perhaps\n", "neither yes nor no"),
        ("bus,cost\n,5\n", "line 2 has no bus"),
        ("bus,cost\n9,5\n", "no bus with the label or name '9'"),
        ("bus,cost\nTwin,5\n", "fits the buses 3, 4"),
        ("bus,cost\n2,5\nMühle,6\n", "line 3 is a duplicate of line 2"),
        ("bus,cost,Cost\n1,5,6\n", "'cost' appears twice"),
        ("bus,costs\n1,5\n", "'costs' is unknown.*Did you mean 'cost'"),
        ("node,cost\n1,5\n", "no header with a column 'bus'"),
        ("bus,cost\n", "no rows"),
        ("", "is empty"),
        (b"\x00\x01\x02\x00\x00\x00\xff", "binary file"),
        (CLEAN.encode("utf-16")[:-1], "cut off"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, message):
    with pytest.raises(GridsecError, match=message):
        read(content)


def test_other_numbers_settle_an_ambiguous_one(read):
    assert read("bus;cost\n1;1.250\n2;0.5\n") == {"cost": {1: 1.25, 2: 0.5}}
    assert read("bus;cost\n1;1,250\n") == {"cost": {1: 1.25}}


def test_a_label_comes_before_a_name(grid):
    assert read_bus_table(pd.DataFrame({"cost": [5]}, index=pd.Index([2], name="bus")), grid, COLUMNS) == {
        "cost": {2: 5.0}
    }


def test_fused_hidden_and_left_out_buses():
    grid = net_to_grid(sample("mixed"), solve=False)
    assert read_bus_table({"bus": [43], "cost": [1]}, grid, COLUMNS) == {"cost": {5: 1.0}}
    with pytest.raises(GridsecError, match=r"(?s)3 problems.*duplicate.*out of service.*no bus with the label"):
        read_bus_table({"bus": [43, 5, 45, -1], "cost": 1}, grid, COLUMNS)


@pytest.mark.parametrize("key", ["name", "Bus name"])
def test_the_header_says_that_names_are_meant(read, key):
    assert read(f"{key},cost\n2,5\n") == {"cost": {1: 5.0}}


def test_an_alarm_alone_may_be_infinite(grid):
    table = {"bus": [1, 3], "alarm_mw": ["Inf", float("inf")]}
    assert read_bus_table(table, grid, ["alarm_mw"]) == {"alarm_mw": dict.fromkeys([1, 3], float("inf"))}
    with pytest.raises(GridsecError, match="not finite"):
        read_bus_table({"bus": [1], "cost": [float("inf")]}, grid, COLUMNS)


def test_a_column_that_only_says_no_means_all_the_others(read):
    assert read("bus,candidate\n3,no\n") == {"candidate": {1: 1.0, 2: 1.0, 3: 0.0, 4: 1.0}}


AWKWARD = ["007", "7", "=1+1", "-A;@B", "NA", "1-2", "1E5"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize("key", ["bus_label", "bus_name"])
def test_the_table_to_start_from_changes_only_what_is_filled_in(tmp_path, suffix, key):
    net = sample("mixed")
    net.bus["name"] = [*AWKWARD, "", "", ""]
    grid, path = net_to_grid(net, solve=False), tmp_path / f"buses{suffix}"
    table = bus_table(grid)
    columns = list(table.columns[table.isna().all()])
    write_sheets([("buses", table)], path)
    assert read_bus_table(path, grid, columns) == {}
    table = table[table["bus_name"] != ""].assign(cost=lambda rows: rows["bus_label"] / 4)
    write_sheets([("buses", table.loc[:, key:])], path)
    assert read_bus_table(path, grid, columns) == {"cost": {bus: bus / 4 for bus in net.bus.index[: len(AWKWARD)]}}


@pytest.mark.parametrize("labels", [AWKWARD, [(0, 1), (1, 0)]])
def test_a_graphs_labels_come_back(tmp_path, labels):
    grid = graph_to_grid(nx.path_graph(labels))
    write_sheets([("buses", bus_table(grid)[["bus_label"]].assign(cost=2.0))], tmp_path / "buses.csv")
    assert read_bus_table(tmp_path / "buses.csv", grid, COLUMNS) == {"cost": dict.fromkeys(labels, 2.0)}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(grid, tmp_path):
    path = tmp_path / "buses.xlsx"
    rows = [["Costs"], [], [None, "Bus", "cost", "weight", "candidate"], [None, 1, 1250.5, None, True], []]
    rows.append([None, "Mühle", 2, "0,125", "no"])
    assert read_bus_table(workbook(path, notes=[["draft"]], buses=rows), grid, COLUMNS) == EXPECTED
    with pytest.raises(GridsecError, match="on the sheets old, new; keep only one"):
        read_bus_table(workbook(path, old=rows, new=rows), grid, COLUMNS)
    with pytest.raises(GridsecError, match=r"row 2, column 2 .* is a formula with no saved result"):
        read_bus_table(workbook(path, buses=[["bus", "cost"], [1, "=2*3"]]), grid, COLUMNS)


@pytest.mark.parametrize(
    ("content", "text"),
    [
        ("Mühle".encode() + b" 20\xb0, 5\x80", "Mühle 20°, 5€"),
        ("Łódź ".encode() + "Süd, Mölln, Büchen, Gießen".encode("cp1252"), "Łódź Süd, Mölln, Büchen, Gießen"),
        ("Москва".encode() + b"\xa7", "Москва§"),
        ("Šibenik".encode("cp1252") + b"\x81", "Šibenik\x81"),
        ("„Groß“".encode("cp1252"), "„Groß“"),
        ("«\xa0Cité\xa0»".encode("cp1252"), "«\xa0Cité\xa0»"),
    ],
)
def test_a_stray_byte_garbles_no_name(tmp_path, content, text):
    (path := tmp_path / "names.txt").write_bytes(content)
    assert read_text(path) == text


@pytest.mark.filterwarnings("ignore::gridsec.GridsecWarning")
def test_fuzzing_raises_only_gridsec_errors(read):
    rng = random.Random(1)
    for _ in range(500):
        content = bytearray(rng.choice([CLEAN, GERMAN]).encode(rng.choice(["utf-8", "utf-16", "cp1252"])))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(content) + 1)
            content[at : at + rng.randint(0, 3)] = rng.choice([b'"', b",", b";", b"\n", b"e999", rng.randbytes(2)])
        with contextlib.suppress(GridsecError):
            read(bytes(content))


def workbook_of(tmp_path, rows, merged=(), hidden=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for row in hidden:
        book.active.row_dimensions[row].hidden = True
    book.save(tmp_path / "buses.xlsx")
    return tmp_path / "buses.xlsx"


def test_a_merged_cell_counts_for_each_of_its_rows(grid, tmp_path):
    rows = [["Costs", None, None], ["bus", "cost", "candidate"], [1, 5, "no"], [2, None, None], [3, 7, None]]
    path = workbook_of(tmp_path, rows, merged=["A1:C1", "B3:B4", "C3:C5"])
    found = read_bus_table(path, grid, COLUMNS)
    assert (found["cost"], found["candidate"]) == ({1: 5, 2: 5, 3: 7}, {1: 0, 2: 0, 3: 0, 4: 1})


def test_a_hidden_row_counts_and_is_named(grid, tmp_path):
    path = workbook_of(tmp_path, [["bus", "cost"], [1, 5], [2, 6]], hidden=[3])
    with pytest.warns(GridsecWarning, match="hidden"):
        assert read_bus_table(path, grid, COLUMNS)["cost"] == {1: 5, 2: 6}


def test_a_formula_with_no_stored_value_is_no_empty_cell(grid, tmp_path):
    with pytest.raises(GridsecError, match="formula"):
        read_bus_table(workbook_of(tmp_path, [["bus", "cost"], [1, 5], [2, "=B2*2"]]), grid, COLUMNS)


@pytest.mark.parametrize(
    "text",
    [
        'bus,cost,remark\n1,5,"new\n2,6,old\n3,7,old\n',
        'bus,cost,remark\n1,5,"new\n2,6,old\n3,7,"old"\n',
        'bus,cost,remark\n1,5,"new\n2,6,12 inch"\n3,7,old\n',
    ],
    ids=["to the end", "to the next quote", "closed by chance"],
)
def test_an_open_quote_takes_no_rows_away(read, text):
    with pytest.raises(GridsecError, match="line 2 opens a quote"):
        read(text)


@pytest.mark.filterwarnings("ignore:The column 'remark'")
def test_a_remark_may_run_over_lines(read):
    assert read('bus,cost,remark\n1,5,"new,\nsince May"\n2,6,old\n')["cost"] == {1: 5, 2: 6}


def test_a_decimal_comma_shifts_no_value_into_the_next_column(read):
    with pytest.raises(GridsecError, match=r"line 2 has 4 cells under a header of 3, so '2,5' may be one value"):
        read("bus,cost,weight\n1,2,5,\n2,3,1\n")
    assert read("bus,cost,weight\n1,2,5,\n2,3.5,1,\n")["weight"] == {1: 5, 2: 1}
