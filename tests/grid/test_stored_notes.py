"""A Dataset keeps each note's sentence with its code and facts, and the files of the releases get the codes too."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import xarray as xr

import gridsec
from gridsec.grid.check import check_grid
from gridsec.grid.migrations import UNCODED, note_from_sentence
from gridsec.grid.schema import assumptions_of, load_note, notes_in, with_assumptions, without_own_model
from gridsec.notes import Note, Quantity

RELEASES = Path(__file__).parents[1] / "release"
RATING = Note("rating", "{name} has {size}", advice="set it.", name="G{1}", size=Quantity(np.float32(12.5), "MVA"))
NESTED = Note("nested", "At {buses}: {inner}", buses=[np.int64(4), 7], inner=RATING, limit=Quantity(np.inf))


@pytest.fixture
def grid():
    return with_assumptions(gridsec.from_networkx(nx.path_graph(3)), [RATING, NESTED, load_note("power")])


def codes(notes):
    return [note.code for note in notes]


def test_sentences_codes_and_facts_survive_a_file(grid, tmp_path):
    grid.to_netcdf(tmp_path / "grid.nc")
    opened = gridsec.load(tmp_path / "grid.nc")
    rating, nested, _ = notes = assumptions_of(opened)
    assert json.loads(opened.assumptions) == list(notes) == [RATING, NESTED, load_note("power")]
    assert codes(notes) == ["rating", "nested", "load_model"]
    assert (rating.facts, nested.facts) == (RATING.facts, NESTED.facts)
    assert nested.facts["inner"].code == "rating"
    assert rating.reworded("{size} at {name}") == "12.5 MVA at G{1}"
    assert with_assumptions(opened, notes).attrs == opened.attrs


@pytest.mark.parametrize(
    ("sentences", "expected"),
    [
        (["My {own} words.", NESTED, load_note("power")], [UNCODED, "nested", "load_model"]),
        ([RATING, NESTED, load_note("current")], ["rating", "nested", UNCODED]),
        ([load_note("power"), NESTED, RATING], ["load_model", "nested", "rating"]),
        ([NESTED], ["nested"]),
        (["", RATING, NESTED, load_note("power")], [UNCODED, "rating", "nested", "load_model"]),
    ],
    ids=["rewritten", "one word changed", "reordered", "removed", "added"],
)
def test_edited_sentences_are_the_users_and_the_others_keep_their_codes(grid, sentences, expected):
    grid.attrs["assumptions"] = json.dumps(sentences)
    notes = assumptions_of(grid)
    assert [note.render() for note in notes] == sentences
    assert codes(notes) == expected


def test_an_edited_sentence_reaches_the_result(grid):
    grid.attrs["assumptions"] = grid.assumptions.replace("12.5 MVA", "what the {owner} says")
    assert "G{1} has what the {owner} says; set it." in gridsec.place_monitors(grid).assumptions


@pytest.mark.parametrize("name", ["assumptions", "assumption_codes", "classical_assumptions"])
@pytest.mark.parametrize(
    "value",
    [
        *("[", "", "3", "null", '"text"', "{}", "[1]", "[null]", '[["a"]]', "[{}]", 3, None, ["a"], np.arange(2)),
        '[{"code": "a", "text": "b"}]',
        '[{"code": 1, "text": "b", "facts": {}}]',
        '[{"code": "a", "text": "b", "facts": []}]',
        pytest.param("[" * 100_000, id="deep"),
    ],
    ids=str,
)
def test_a_damaged_attribute_is_named(grid, name, value):
    with pytest.raises(gridsec.GridsecError, match=f"the grid: the attribute '{name}' is damaged"):
        check_grid(grid.assign_attrs({name: value}))


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_the_machine_defaults_of_a_released_graph_get_their_code(release):
    notes = assumptions_of(gridsec.load(RELEASES / release / "lattice.nc"))
    assert codes(notes) == [*["graph_machine_default"] * 3, UNCODED]
    assert [note.facts["attribute"] for note in notes[:3]] == ["inertia", "damping", "transient_reactance"]


def test_the_notes_of_a_released_grid_with_its_own_model_get_their_codes():
    own = gridsec.load(RELEASES / "0.2.0" / "own_model.nc")
    assert codes(assumptions_of(without_own_model(own))).count("graph_machine_default") == 3
    full = gridsec.load(RELEASES / "0.2.0" / "full.nc")
    assert [note.facts for note in assumptions_of(full) if note.code == "load_model"] == [{"loads": "current"}]


def test_the_note_on_a_creeping_mode_gets_its_code_as_0_2_0_worded_it():
    sentence = 'Only sensor="pmu" can be used on this grid, as a mode grows slowly; another does too.'
    assert note_from_sentence(sentence).code == "creeping_mode"


def test_every_released_file_keeps_its_sentences():
    for path in RELEASES.glob("*/*.nc"):
        with xr.open_dataset(path) as stored:
            for name in ("assumptions", "classical_assumptions", "notices"):
                assert list(notes_in(stored, name)) == json.loads(stored.attrs.get(name, "[]")), path
