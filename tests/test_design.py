"""The rules that keep the package easy to extend, checked on its source and on what follows from its tables."""

import ast
import dataclasses
import inspect
import re
from pathlib import Path

import pytest
import typer.main

import gridsec
from gridsec.cli.commands import app
from gridsec.dynamics.channels import CHANNELS
from gridsec.options import FORCED_OSCILLATION, OPTIONS, Form
from gridsec.problem.sensors import SENSORS
from gridsec.problem.sensors.pmu_alarms import BAND

PACKAGE = Path(gridsec.__file__).parent
SOURCES = {path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


def nodes(kind):
    return [(name, node) for name, tree in SOURCES.items() for node in ast.walk(tree) if isinstance(node, kind)]


def calls(*names):
    return [(name, call) for name, call in nodes(ast.Call) if getattr(call.func, "id", "") in names]


def places(found):
    return [f"{name}:{node.lineno}" for name, node in found]


def literal_text(node):
    parts = [part.value for part in ast.walk(node) if isinstance(part, ast.Constant) and isinstance(part.value, str)]
    return " ".join(parts)


def test_no_template_of_a_note_is_an_f_string():
    """A user's text with a brace in it would be taken for a field."""
    notes = calls("Note", "Caution", "Omission")
    templates = [(name, part) for name, call in notes for part in (call.args[1], *call.keywords) if is_template(part)]
    assert len(templates) > 100
    assert places((name, part) for name, part in templates if isinstance(unwrapped(part), ast.JoinedStr)) == []


def is_template(part):
    return not isinstance(part, ast.keyword) or part.arg == "advice"


def unwrapped(part):
    return part.value if isinstance(part, ast.keyword) else part


def test_an_error_declares_the_keywords_that_it_mentions():
    """The command line names their flags, and does not read the message for them."""
    keywords = ["n_monitors", "n_attacked", "max_impact", "max_monitors", "time_limit", "operating_point"]
    keywords += [name for name in OPTIONS if "_" in name]
    undeclared = []
    for name, call in calls("GridsecError"):
        declared = next((keyword.value for keyword in call.keywords if keyword.arg == "keywords"), None)
        if declared is not None and not isinstance(declared, ast.List | ast.Tuple):
            continue
        mentioned = set(re.findall(r"\w+", literal_text(call.args[0]))) & set(keywords)
        if mentioned - set(literal_text(declared).split() if declared else ()):
            undeclared.append((name, call))
    assert places(undeclared) == []


def test_only_a_sensors_own_files_compare_with_its_name():
    asking = [
        (name, node)
        for name, node in nodes(ast.Compare)
        if any(isinstance(side, ast.Constant) and side.value == "pmu" for side in (node.left, *node.comparators))
    ]
    assert {name for name, _ in asking} <= {"grid/migrations.py"}


def test_no_caller_asks_for_the_class_of_an_engine_or_a_model():
    asking = [
        (name, call)
        for name, call in calls("isinstance", "type")
        if re.search(r"engine|Engine\b|(Swing|Descriptor)Model|Sensor\b", ast.unparse(call))
    ]
    assert places(asking) == []
    assert (
        places(
            (name, node)
            for name, node in nodes(ast.Name)
            if node.id == "NotImplementedError" and name.startswith(("dynamics", "impact"))
        )
        == []
    )


def test_the_report_and_the_commands_read_no_private_member():
    private = [
        (name, node)
        for name, node in nodes(ast.Attribute)
        if name.startswith(("report/", "cli/"))
        and re.fullmatch(r"_[a-z]\w*", node.attr)
        and node.attr not in ("_replace", "_asdict")
        and getattr(node.value, "id", "") != "self"
    ]
    assert places(private) == []


def test_each_docstring_names_its_subject():
    documented = nodes(ast.FunctionDef | ast.ClassDef)
    leaning = [
        (name, node)
        for name, node in documented
        if re.match(r"(That|Those|The same) (of|for|with|which|that|in)\b", ast.get_docstring(node) or "")
    ]
    assert places(leaning) == []


@pytest.mark.parametrize("name", OPTIONS)
def test_one_row_gives_a_keyword_its_signature_its_help_and_its_flag(name):
    option = OPTIONS[name]
    for function in (gridsec.place_monitors, gridsec.worst_signal, gridsec.write_report):
        assert inspect.signature(function).parameters[name].default == option.default
        assert option.help in " ".join(function.__doc__.split())
    flags = {flag.name: flag for flag in typer.main.get_command(app).commands["place"].params}
    assert (name in flags) == (option.form is not Form.BY_BUS)
    assert name not in flags or flags[name].help.startswith(option.help)


def test_every_channel_has_a_keyword_for_its_alarm():
    for channel in CHANNELS:
        option = OPTIONS[channel.keyword]
        assert (option.threat, option.by_bus, option.may_be_infinite) == (FORCED_OSCILLATION, True, True)


def test_the_help_gives_the_defaults_that_are_used():
    for channel in CHANNELS:
        text = OPTIONS[channel.keyword].help
        assert f"By default, {channel.default_alarm:g}" in text
        assert channel.load_share is None or f"{100 * channel.load_share:g}% of the total load" in text
    assert f"By default, {BAND[0]:g} and {BAND[1]:g}." in OPTIONS["band"].help
    assert OPTIONS["sensor"].metavar.split("|") == list(SENSORS)


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_result_stores_every_keyword_of_its_threat(sensor):
    keywords = {"sensor": sensor, **({"damage": "flow"} if sensor == "frequency" else {})}
    attrs = gridsec.evaluate_monitors(gridsec.load("case9"), [3], **keywords).to_dataset().attrs
    assert {name for name, option in OPTIONS.items() if option.threat in (None, attrs["threat"])} <= set(attrs)


@pytest.mark.parametrize("keywords", [{"band": (0, 2)}, {"alarm_mhz": {1: -1}}])
def test_an_error_in_a_part_of_a_value_declares_its_keyword(keywords):
    with pytest.raises(gridsec.GridsecError) as error:
        gridsec.place_monitors(gridsec.load("case9"), sensor="pmu", **keywords)
    assert error.value.keywords == tuple(keywords)


def test_a_placement_takes_a_users_own_attributes_and_shows_its_own_fields():
    placement = gridsec.place_monitors(gridsec.load("paper14"))
    placement.label = "base case"
    assert placement.label == "base case"
    assert "123.25" in str(dataclasses.replace(placement, impact=123.25))
    with pytest.raises(dataclasses.FrozenInstanceError):
        placement.impact = 1.0
