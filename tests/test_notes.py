"""Notes and errors as data: their sentences, what code may ask of them, and their way to another process."""

import copy
import pickle

import numpy as np
import pytest

from gridsec.errors import (
    GridsecError,
    GridsecWarning,
    check_choice,
    collected_warnings,
    raise_problems,
    warn,
    warn_of_cautions,
)
from gridsec.notes import Caution, Note, Omission, Quantity

BRACES = "{0} {name} {{x}} }{"


def too_little(kind=Note):
    size = Quantity(1234.56, "MW")
    return kind("too_little", "{name} has only {size}", advice="set loads to {need:g}.", name="G1", size=size, need=2.5)


def three_digits(value):
    return f"{float(f'{value:.3g}'):,g}"


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


def raised(problems, **keywords):
    with pytest.raises(GridsecError) as caught:
        raise_problems("the table", problems, **keywords)
    return caught.value


def test_a_note_is_its_sentence_with_a_code_and_facts():
    note = too_little()
    assert note == "G1 has only 1234.56 MW; set loads to 2.5."
    assert (note.code, note.facts["size"].value) == ("too_little", 1234.56)
    assert type(note.render()) is str


def test_advice_follows_a_full_stop_as_a_sentence():
    assert Note("code", "It is off.", advice="Switch it on.") == "It is off. Switch it on."


def test_the_cause_and_a_rewording_keep_the_code_and_the_facts():
    note = too_little()
    assert note.cause == "G1 has only 1234.56 MW"
    assert note.reworded("{size} at {name}") == "1234.56 MW at G1"
    for other in (note.cause, note.reworded("{name}")):
        assert (other.code, other.facts) == (note.code, note.facts)


@pytest.mark.parametrize(
    ("template", "fact", "text"),
    [
        ("{x}", [4, 7], "4, 7"),
        ("{x:2}", [4, 7, 9, 11], "4, 7 and 2 more"),
        ("{x}", list(range(13)), "0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11 and 1 more"),
        ("{x:bus|buses}", [4], "bus"),
        ("{x:bus|buses}", 1, "bus"),
        ("{x:bus|buses}", 0, "buses"),
        ("{x}", (0, 1), "(0, 1)"),
        ("{x}", Quantity(np.inf, "MW"), "infinite"),
        ("{x}", Quantity(3), "3"),
        ("{x:.1f}", Quantity(2.26, "Hz"), "2.3 Hz"),
    ],
)
def test_how_a_fact_is_written(template, fact, text):
    assert Note("code", template, x=fact) == text


def test_rounding_leaves_names_labels_counts_and_shares_alone():
    note = Note(
        "code",
        "In {name}, bus {label} and {n:,} more have {load:g} MW, {share:.2%} of {total}",
        name="peak 1234.5 MW",
        label=1234.5,
        n=12345,
        load=np.float64(1234.5),
        share=0.123456,
        total=Quantity(9999.4, "MW"),
    )
    assert (
        note.render(three_digits) == "In peak 1234.5 MW, bus 1234.5 and 12,345 more have 1,230 MW, 12.35% of 10,000 MW"
    )
    assert note.render() == note


def test_rounding_reaches_into_lists_and_other_notes():
    note = Note("outer", "{sizes}: {inner}", sizes=[Quantity(1.2345), 12345], inner=too_little())
    assert note.render(three_digits) == "1.23, 12345: G1 has only 1,230 MW; set loads to 2.5."


def test_braces_in_a_users_text_stay_as_they_are():
    inner = Note("inner", "{name} and {names}", advice="rename {name}", name=BRACES, names=[BRACES])
    outer = Note("outer", "<{inner}>", inner=inner)
    assert inner.cause == f"{BRACES} and {BRACES}"
    assert outer == outer.render(three_digits) == f"<{BRACES} and {BRACES}; rename {BRACES}>"
    assert str(GridsecError(inner).within(BRACES)) == BRACES + inner


def test_a_stored_note_keeps_its_wording():
    note = Note.stored("code", f"{BRACES} has 1234.5 MW", {"name": "other"})
    assert note == note.render(three_digits) == note.cause == pickled(note).render() == f"{BRACES} has 1234.5 MW"


@pytest.mark.parametrize("kind", [Note, Caution, Omission])
@pytest.mark.parametrize("duplicate", [pickled, copy.copy, copy.deepcopy])
def test_a_note_survives_pickling_and_copying(kind, duplicate):
    note = too_little(kind)
    again = duplicate(note)
    assert type(again) is kind
    assert (again, again.code, again.facts, again.cause) == (note, note.code, note.facts, note.cause)
    assert again.render(three_digits) == note.render(three_digits)


def test_only_a_caution_is_warned_of():
    with pytest.warns(GridsecWarning) as caught:
        warn_of_cautions([Note("a", "note"), Caution("b", "caution"), Omission("c", "omission")])
    assert [str(warning.message) for warning in caught] == ["caution"]


def test_a_collected_warning_keeps_its_code():
    with collected_warnings() as messages:
        warn(too_little(Caution))
    assert [message.code for message in messages] == ["too_little"]


def test_an_errors_cause_is_its_note_without_the_advice():
    error = GridsecError(too_little())
    assert str(error) == too_little()
    assert (error.cause, error.cause.code) == ("G1 has only 1234.56 MW", "too_little")


def test_a_plain_message_is_its_own_cause_unless_another_is_given():
    assert GridsecError("it is off; switch it on").cause == "it is off; switch it on"
    assert GridsecError("it is off; switch it on", cause="it is off").cause == "it is off"


def test_within_puts_the_place_before_the_message_and_the_cause():
    error = GridsecError(too_little(), keywords=["loads"]).within("in winter, ")
    assert str(error) == "in winter, G1 has only 1234.56 MW; set loads to 2.5."
    assert error.cause == "in winter, G1 has only 1234.56 MW"
    assert error.keywords == ("loads",)


def test_an_error_survives_pickling():
    error = pickled(GridsecError(too_little(), keywords=iter(["loads"])))
    assert str(error) == too_little()
    assert (error.cause, error.cause.code, error.keywords) == ("G1 has only 1234.56 MW", "too_little", ("loads",))


@pytest.mark.parametrize("n_problems", [1, 2, 30])
def test_the_first_of_several_problems_is_the_cause(n_problems):
    error = raised([too_little(), *["another"] * (n_problems - 1)], keywords=["machines"])
    assert too_little() in str(error)
    assert (error.cause.code, error.keywords) == ("too_little", ("machines",))


def test_an_unknown_choice_names_its_keyword():
    with pytest.raises(GridsecError, match="Did you mean 'flat'") as caught:
        check_choice("operating_point", "flatt", ("flat", "power_flow"))
    assert caught.value.keywords == ("operating_point",)
