"""Small MATPOWER and PSS/E files, and textbook admittances to hold the readers against."""

import random
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from gridsec import GridsecError, GridsecWarning
from gridsec.adapters.net.convert import net_to_grid

INPUTS = Path(__file__).parents[1] / "adapters" / "inputs"
"""Small grids around one ring of four buses, each with one trait that real files have."""

BALANCE_MVA = 1e-5
"""pandapower's power flow stops at 1e-8 per unit, which is 1e-6 MVA on these files' base."""


def two_port(z, *, b=0.0, first=1.0, second=1.0):
    """A pi section between two ideal transformers with complex ratios: Y = Tᴴ Y_pi T."""
    turns = np.diag([1 / first, 1 / second])
    return turns.conj() @ (np.array([[1, -1], [-1, 1]]) / z + 0.5j * b * np.eye(2)) @ turns


def turned(ratio, degrees):
    return ratio * np.exp(1j * np.radians(degrees))


def admittance_matrix(buses, branches, shunts=()):
    """Of the buses, in per unit, with a node called "star" eliminated."""
    nodes = [*buses, "star"]
    y = np.zeros((len(nodes),) * 2, dtype=complex)
    for start, end, block in branches:
        at = [nodes.index(start), nodes.index(end)]
        y[np.ix_(at, at)] += block
    for bus, shunt in shunts:
        y[nodes.index(bus), nodes.index(bus)] += shunt
    return y[:-1, :-1] - (np.outer(y[:-1, -1], y[-1, :-1]) / y[-1, -1] if y[-1, -1] else 0)


def solved(net, buses, y):
    """The voltage that gridsec finds at each bus, and the MVA that it drives into the admittances ``y``."""
    grid = net_to_grid(net, operating_point="power_flow").sel(bus=buses)
    voltage = turned(grid.voltage.values, grid.voltage_angle.values)
    power = voltage * np.conj(y @ voltage) * net.sn_mva
    return dict(zip(buses, voltage, strict=True)), dict(zip(buses, power, strict=True))


def susceptances(net):
    """The flat model's susceptance of each branch in per unit, by table and index."""
    grid = net_to_grid(net, solve=False)
    found = {}
    for table, index, value in zip(grid.branch_table.values, grid.branch_index.values, grid.susceptance, strict=True):
        found.setdefault((str(table), int(index)), []).append(np.degrees(float(value)) / net.sn_mva)
    return found


def write(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def edited(text, *pairs):
    """The text with each piece, which must stand there once, replaced by the next."""
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    return text


def quietly(read, *arguments, **keywords):
    """What a reader returns, and the texts of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GridsecWarning)
        result = read(*arguments, **keywords)
    return result, [str(warning.message) for warning in caught if warning.category is GridsecWarning]


def items_of(notes, code):
    """The items that the one note with this code lists."""
    (note,) = (note for note in notes if note.code == code)
    return note.facts["items"]


def line_of(text, piece):
    return text[: text.index(piece)].count("\n") + 1


def refusal(read, *arguments):
    with pytest.raises(GridsecError) as caught:
        read(*arguments)
    return str(caught.value)


def assert_lists_each(read, text, changes):
    """``changes`` maps a piece of the text to what replaces it, and to words that the one error has with its line."""
    broken = edited(text, *(piece for old, (new, _) in changes.items() for piece in (old, new)))
    lines = refusal(read, broken).split("\n")[1:]
    assert len(lines) == len(changes)
    for old, (_, words) in changes.items():
        assert any(re.search(rf"line {line_of(text, old)}\b", line) and words in line for line in lines)


_ODD_NUMBERS = ["0", "-1", "2", "3", "4", "1e308", "1e-308", "1e999", "NaN", "Inf", "0.5", "99999999999"]
_JUNK = [*_ODD_NUMBERS, *"'\"/,;:[](){}=^%Qé\n", "", "...", "if", "end", "mpc", "\n0\n"]


def damaged(content, rng):
    """The text or the bytes after one to three accidents."""
    for _ in range(rng.randint(1, 3)):
        at, accident = rng.randrange(len(content) + 1), rng.random()
        if accident < 0.1:
            content = content[:at]
        elif isinstance(content, bytes):
            content = content[:at] + bytes([rng.choice([0, 1, 14, 127, 255, rng.randrange(256)])]) + content[at + 1 :]
        elif accident < 0.3:
            lines = content.split("\n")
            k = rng.randrange(len(lines))
            content = "\n".join(lines[:k] + lines[k : k + 1] * rng.choice([0, 2]) + lines[k + 1 :])
        elif accident < 0.8 and (words := list(re.finditer(r"[-\w.]+", content))):
            word = rng.choice(words)
            content = content[: word.start()] + rng.choice(rng.choice([_JUNK, _ODD_NUMBERS])) + content[word.end() :]
        else:
            content = content[:at] + rng.choice(_JUNK) + content[at + rng.randrange(3) :]
    return content


def fuzz(read, folder, name, content, seeds):
    """Read damaged copies of a file, and return how many were refused. Any other error or warning escapes."""
    refused = 0
    for seed in seeds:
        path = write(folder, name, damaged(content, random.Random(seed)))
        with warnings.catch_warnings():
            warnings.filterwarnings("error", module="gridsec")
            warnings.simplefilter("ignore", GridsecWarning)
            try:
                read(path)
            except GridsecError:
                refused += 1
    return refused


MATPOWER = """\
function mpc = valley
%VALLEY  Taps on either side, a phase shifter, a series capacitor and rows out of service.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    70  3  0   0   0  0   1  1.02  0  220  1  1.1  0.9;
    10  2  20  5   0  0   1  1     0  220  1  1.1  0.9;
    30  1  90  30  2  15  1  1     0  110  1  1.1  0.9;
    45  1  40  -8  0  0   1  1     0  0    1  1.1  0.9;
    50  1  10  4   0  0   1  1     0  20   1  1.1  0.9;
    99  4  7   1   0  0   1  1     0  220  1  1.1  0.9;
];
mpc.gen = [
    70  0   0  99  -99  1.02  250  1  200  0;
    10  30  0  99  -99  1.01  100  1  170  0;
    10  25  0  99  -99  1.01  60   1  50   0;
    50  12  6  99  -99  1.05  20   1  15   0;
    30  80  0  99  -99  1     100  0  90   0;
    99  5   0  99  -99  1     100  1  90   0;
];
mpc.branch = [
    70  10  0.01   0.08   0.12  300  0  0  0     0   1  -360  360;
    70  30  0.004  0.11   0.03  150  0  0  0.97  0   1  -360  360;
    30  10  0.003  0.13   0     0    0  0  1.04  -4  1  -360  360;
    30  45  0      -0.02  0     0    0  0  0     0   1  -360  360;
    45  50  0.02   0.2    0.01  40   0  0  0     0   1  -360  360;
    45  10  0.01   -0.9   0     0    0  0  0     2   1  -360  360;
    70  45  0.01   0.05   0.2   0    0  0  1.1   0   0  -360  360;
    10  99  0.01   0.05   0.4   0    0  0  0     0   1  -360  360;
];
mpc.bus_name = {
    'Dam'; 'O''Neill   220'; '50% mill';
    'Cap'; "Farm"; 'Spare';
};
"""

_SECTIONS = (
    "BUS,LOAD,FIXED SHUNT,VOLTAGE DROOP CONTROL,GENERATOR,SWITCHING DEVICE RATING SET,BRANCH,"
    "SYSTEM SWITCHING DEVICE,TRANSFORMER,AREA,TWO-TERMINAL DC,VSC DC LINE,"
    "IMPEDANCE CORRECTION,MULTI-TERMINAL DC,MULTI-SECTION LINE,ZONE,INTER-AREA TRANSFER,OWNER,FACTS DEVICE,"
    "SWITCHED SHUNT,GNE,INDUCTION MACHINE,LOAD TYPE,INTERFACE,INTERFACE ELEMENT,SUBSTATION"
)
_SINCE = {"FIXED SHUNT": 31, "GNE": 32, "INDUCTION MACHINE": 32, "SYSTEM SWITCHING DEVICE": 34, "SUBSTATION": 34}
_SINCE |= dict.fromkeys(("VOLTAGE DROOP CONTROL", "SWITCHING DEVICE RATING SET", "LOAD TYPE", "INTERFACE"), 36)
_SINCE |= {"INTERFACE ELEMENT": 36}


def winding(version, windv, nomv=0, angle=0, rating=0, table=0):
    ratings = f"{rating}" + ",0" * (11 if version >= 34 else 2)
    return f"{windv},{nomv},{angle},{ratings},0,0,{'0,' * (version >= 35)}1.1,0.9,1.1,0.9,33,{table},0,0,0"


def raw_file(version=33, **records):
    """Three 230 kV buses in a ring and two lower ones. Keywords, named after sections, replace their records."""
    late = version >= 34
    nreg = "0," * (version >= 35)

    def branch(start, ends):
        ratings = "'a/b, c',250" + ",0" * 11 if late else "250,260,270"
        return f"{start},{ratings},{ends},{'0,' * (version == 36)}1,0.0,1,1.0"

    shunt = "{},'1',0,0,{},1.1,0.9,0,0,100,'',{},1,1,5" if version >= 35 else "{},0,0,{},1.1,0.9,0,100,'',{},1,5"
    sections = {
        "bus": [
            "101,'HYDRO       ',230.0,3,1,1,1,1.03,0.0",
            "205,'O'HARE / 2',230.0,2,1,1,1,1.0,0.0",
            "310,'TOWN',230.0,1,1,1,1,1.0,0.0",
            "420,'MILL',69.0,1,1,1,1,1.0,0.0",
            "530,'YARD',13.8,1,1,1,1,1.0,0.0",
        ],
        "load": ["310,'1',1,1,1,120,30", "420,'1',1,1,1,30,10", "530,'1',1,1,1,8,3", "530,'2',0,1,1,500,0"],
        "fixed_shunt": ["310,'1',1,1.5,20", "310,'2',0,0,900"],
        "generator": [
            f"101,'1 ',0,0,900,-900,1.03,0,{nreg}300,0,0.28,0,0,1,1,100,270,0",
            f"205,'G2',40,0,900,-900,1.01,0,{nreg}80,0,0.2,0,0,1,1,100,9999,0",
            f"205,'G1',20,0,900,-900,1.01,0,{nreg}50,0,0.22,0,0,1,1,100,45,0",
            f"205,'G3',99,0,900,-900,1.09,0,{nreg}120,0,0.2,0,0,1,0,100,99,0",
        ],
        "branch": [
            branch("101,205,'1',0.01,0.08,0.1", "0.002,-0.05,0.001,0.03,1"),
            branch("101,205,'2',0.01,0.08,0.1", "0,-0.5,0,0,0"),
            branch("205,-310,'1',0.02,1.2D-1,0.06", "0,0,0,0,1"),
            branch("310,101,'1',0.015,0.1,0", "0,0,0,0,1"),
        ],
        "transformer": [
            f"310,420,0,'1',1,1,1,0,0,2,'',1\n0,0.2,100\n{winding(version, 1.025, rating=60)}\n1,0",
            f"530,420,0,'1',1,1,1,0,0,2,'',1\n0,0.5,100\n{winding(version, 1)}\n1,0",
        ],
        "area": ["1,101,0,10,'ALL'"],
        "switched_shunt": [shunt.format(420, 1, 7.5), shunt.format(530, 0, 90)],
    }
    if version <= 31:
        sections["switched_shunt"] = [f"420,0,1.1,0.9,0,{'100,' * (version > 29)}'',7.5,1,5"]
    if version <= 30:
        del sections["fixed_shunt"]
        buses = [record.rsplit(",", 5) for record in sections["bus"]]
        sections["bus"] = [
            f"{start},{'1.5,20' if 'TOWN' in start else '0,0'},1,1,{vm},{va},1" for start, *_, vm, va in buses
        ]
    sections |= records
    lines = [f"0, 100.0, {version}, 0, 1, 50.0 / written for a test", "", "0 is no closing line in a title"]
    if late:
        lines = ["@!IC,SBASE,REV", *lines, "GENERAL, THRSHZ=0.0001", "0 / END OF SYSTEM-WIDE DATA", "@! I,'NAME'"]
    order = _SECTIONS.split(",")
    if version <= 30:
        order.insert(order.index("IMPEDANCE CORRECTION"), order.pop(order.index("SWITCHED SHUNT")))
    for name in order:
        if version >= _SINCE.get(name, 0):
            lines += [*sections.pop(re.sub("[ -]", "_", name.lower()), []), f"0 / END OF {name} DATA"]
    assert not sections
    return "\n".join([*lines, "Q", ""])
