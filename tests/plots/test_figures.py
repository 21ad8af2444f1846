"""Three digits and no exponent, in texts and on axes."""

import re

import numpy as np
import pytest
from command_line import kite
from matplotlib.figure import Figure

import gridsec
from gridsec.notes import Note, Quantity
from gridsec.text.figures import excess, figure, percent, with_short_figures


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (57.654, "57.7"),
        (99.96, "100"),
        (109376.9, "109,000"),
        (2.3e10, "23,000,000,000"),
        (-0.012, "-0.0120"),
        (3e-7, "0.000000300"),
        (0, "0"),
        (np.inf, "infinite"),
        (np.nan, ""),
    ],
)
def test_a_figure_has_three_digits(value, text):
    assert figure(value) == text


def test_shares_have_three_digits_at_most():
    assert [percent(share) for share in np.array([0.0123, 0.4567, 0.99999, 12.345])] == [
        "1.2%",
        "45.7%",
        "100%",
        "1,230%",
    ]
    assert [excess(gap) for gap in np.array([0.108, 3.1, np.inf])] == ["+10.8%", "4.10 times", "infinite"]


def test_a_note_keeps_its_labels_counts_names_and_round_values():
    note = Note(
        "example",
        "Bus {bus} ({name}) of {total:,} has {energy}, {power:.4g} MW, {hz:g} Hz and {gain:g}.",
        bus=12345,
        name="T 10.125 MW",
        total=9241,
        energy=Quantity(1.21882e6, "MW²·s"),
        power=1104.0,
        hz=0.5,
        gain=51.0395,
    )
    short = "Bus 12345 (T 10.125 MW) of 9,241 has 1,220,000 MW²·s, 1,100 MW, 0.5 Hz and 51.0."
    assert with_short_figures(note) == short
    assert with_short_figures(str(note)) == note


@pytest.mark.parametrize("alarm", [1e-7, 1e8])
def test_no_axis_has_an_exponent(alarm):
    pmu = {"sensor": "pmu", "alarm_mw": alarm, "alarm_mhz": np.inf}
    for study in (
        gridsec.blind_spots(kite(), [10], **pmu),
        gridsec.budget_curve(kite(), 2, **pmu),
        gridsec.compare(kite(), rules=["degree"], **pmu),
        gridsec.worst_signal(kite(), [10], [40], **pmu),
    ):
        canvas = Figure()
        gridsec.plot(study, canvas.add_subplot())
        canvas.draw_without_rendering()
        texts = " ".join(text.get_text() for text in canvas.findobj(lambda artist: hasattr(artist, "get_text")))
        assert not re.search(r"\de[+−-]?\d|\^", texts)
