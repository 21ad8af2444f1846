"""Print each dependency in pyproject.toml pinned to the lowest version that it allows, as constraints for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"]:
    floor = re.match(r"([\w.-]+)>=([\d.]+)", requirement)
    if floor is None:
        raise SystemExit(f"pyproject.toml: {requirement!r} has no lowest version; write it as name>=version")
    print(f"{floor[1]}=={floor[2]}")
