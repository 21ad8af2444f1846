"""A message stays short, however much is wrong."""

import networkx as nx
import pytest

import gridsec
from gridsec.adapters.files.bus_table import read_bus_table
from gridsec.adapters.files.perunit.case import Findings
from gridsec.errors import GridsecError
from gridsec.notes import listing


def refusal_of(buses):
    with pytest.raises(GridsecError) as error:
        read_bus_table({"bus": buses, "cost": 1}, gridsec.from_networkx(nx.path_graph(30)), ["cost"])
    return str(error.value)


def test_ten_thousand_wrong_names_give_the_first_few_and_a_count():
    message = refusal_of([f"wrong {i}" for i in range(10_000)])
    assert len(message) < 2_000
    assert "10,000 problems" in message and "'wrong 0'" in message and message.endswith("and 9,990 more")


def test_a_grid_file_counts_all_its_problems():
    with pytest.raises(GridsecError, match=r"(?s)has 500 problems.*and 490 more$"):
        Findings("north.raw", ["line 1 is wrong"] * 500).raise_problems()


def test_a_huge_name_is_not_quoted_whole():
    assert len(refusal_of(["x" * 100_000])) < 1_100
    assert len(listing(["x" * 100_000, "y"])) < 1_100
