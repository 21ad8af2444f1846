"""Read the parts of a numpydoc docstring, for the reference pages and for the test that they are complete."""

import inspect
import re
import textwrap
from functools import cached_property

HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
SAME_AS = re.compile(r"As in :func:`~?(?:gridsec\.)?(\w+)`\.")
"""An entry that borrows its meaning from the parameter of the same name in another public function."""


def sections(subject: object) -> dict[str, str]:
    """Return the text under each heading of a docstring. The text before the first has the key ``""``."""
    parts = ["", *HEADING.split(inspect.getdoc(subject) or "")]
    return {title: text.strip("\n") for title, text in zip(parts[::2], parts[1::2], strict=True)}


def entries(section: str) -> list[tuple[list[str], str]]:
    """Return the names and the meaning of each entry of a section such as Parameters. Loose text has no names."""
    found = []
    for block in re.split(r"\n+(?=\S)", section) if section else ():
        first, _, rest = block.partition("\n")
        if rest.strip():
            found.append((first.partition(" : ")[0].split(", "), textwrap.dedent(rest).strip()))
        else:
            found.append(([], first))
    return found


def meanings(subject: object, *titles: str) -> dict[str, str]:
    """Return the meaning of each name that has an entry in these sections of a docstring."""
    parts = sections(subject)
    return {name: text for title in titles for names, text in entries(parts.get(title, "")) for name in names}


def own_parameters(function: object) -> list[inspect.Parameter]:
    """Return the parameters that a function declares itself, without the scenario keywords spelt out."""
    parameters = inspect.signature(inspect.unwrap(function)).parameters.values()
    return [parameter.replace(annotation=parameter.empty) for parameter in parameters if parameter.name != "self"]


def public_members(owner: type) -> dict[str, object]:
    """Return the public methods and properties that a class defines."""
    return {
        name: member
        for name, member in vars(owner).items()
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property | cached_property))
    }
