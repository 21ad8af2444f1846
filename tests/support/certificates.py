"""The manual's own check of a certificate, and the known attacks that it is run on."""

import re
from functools import cache
from pathlib import Path
from unittest import mock

from networks import REFERENCE, reference

PAGE = Path(__file__).parents[2] / "docs" / "how-to" / "check-a-bound.md"


@cache
def check_lines():
    """The block of the manual that checks a certificate."""
    blocks = re.findall(r"^```python\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    (block,) = [block for block in blocks if "eigvalsh" in block]
    return block


def passes(certificate):
    """Whether those very lines accept a certificate, which they get in place of the file."""
    with mock.patch("xarray.load_dataset", return_value=certificate):
        try:
            exec(check_lines(), {})
        except AssertionError:
            return False
    return True


def known_attacks():
    """Every stealthy attack on classical machines in the reference files: its file, its arguments and its impact."""
    for path in sorted(REFERENCE.glob("*.json")):
        for case in reference(path.stem)["impacts"]:
            yield path.stem, {key: value for key, value in case.items() if key != "impact"}, case["impact"]
