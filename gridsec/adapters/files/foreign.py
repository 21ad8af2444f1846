"""The formats that gridsec does not read, each with the way to one that it does."""

from collections.abc import Collection
from pathlib import Path

from gridsec.errors import GridsecError

_TO_RAW = "save the case there as a PSS/E .raw file"
_WAYS_OUT = {
    "PowerWorld": f"{_TO_RAW}, with its dynamic data as .dyr",
    "PSLF": f"{_TO_RAW}, with its dynamic data as .dyr",
    "PSS/E or PSLF": _TO_RAW,
    "PowerFactory": "export it there as CGMES, or as a PSS/E .raw file",
    "PyPSA": "PyPSA exports none that gridsec reads, so build a pandapower net of it and save that with to_json",
    "PYPOWER": "save it as a MATPOWER .mat file with scipy.io.savemat(name, {'mpc': ppc})",
    "PowerModels": "write it as a MATPOWER .m file with PowerModels.export_matpower",
    "ANDES": "give the PSS/E or MATPOWER files that it was made from, or convert it there with to_pandapower",
    "PowSyBl": "export it there as CGMES, UCTE-DEF or MATPOWER",
}
_SUFFIXES = {
    **dict.fromkeys((".pwb", ".pwd", ".aux"), "PowerWorld"),
    **dict.fromkeys((".epc", ".dyd"), "PSLF"),
    ".sav": "PSS/E or PSLF",
    **dict.fromkeys((".pfd", ".dz", ".dgs"), "PowerFactory"),
    **dict.fromkeys((".h5", ".hdf5"), "PyPSA"),
    ".py": "PYPOWER",
    **dict.fromkeys((".xiidm", ".iidm", ".jiidm", ".biidm"), "PowSyBl"),
}
_PARTS = (
    ("PowerModels", {"bus", "branch", "per_unit"}),
    ("PYPOWER", {"bus", "branch", "baseMVA"}),
    ("PyPSA", {"buses", "snapshots"}),
    ("PyPSA", {"buses", "generators"}),
    ("PyPSA", {"buses_i"}),
    ("ANDES", {"Bus", "Line", "Slack"}),
    ("PowerFactory", {"ElmTerm"}),
    ("PowSyBl", {"substations", "caseDate"}),
)
"""The keys, sheets, variables or file names that give a format away inside JSON, a workbook, netCDF or a folder."""


def refuse_foreign_suffix(path: Path) -> None:
    """Refuse a file whose name shows another program's format."""
    if program := _SUFFIXES.get(path.suffix.lower()):
        raise _refusal(path, program)


def refuse_foreign_parts(path: Path, names: Collection[object]) -> None:
    """Refuse a file or folder whose parts have the names of another program's format."""
    for program, parts in _PARTS:
        if parts.issubset(names):
            raise _refusal(path, program)


def _refusal(path: Path, program: str) -> GridsecError:
    return GridsecError(f"{path} is in the format of {program}, which gridsec does not read; {_WAYS_OUT[program]}")
