"""A placement as a notebook shows it."""

from html import escape

from gridsec.placement.answer import Answer
from gridsec.placement.summary import rows, title

_LIST = 'style="margin: 0; padding-left: 1em"'
_HEADING = 'style="text-align: left; vertical-align: top; white-space: nowrap"'
_CELL = 'style="text-align: left; vertical-align: top"'


def notebook_view(placement: Answer) -> str:
    """The summary as a table, with the assumptions below it. The classes keep a name with $ from becoming a formula."""
    body = "".join(
        f"<tr><th {_HEADING}>{escape(heading)}</th><td {_CELL}>{escape(text)}</td></tr>"
        for heading, text in rows(placement)
    )
    if placement.assumptions:
        items = "".join(f"<li>{escape(sentence)}</li>" for sentence in placement.assumptions)
        body += f"<tr><th {_HEADING}>Assumed</th><td {_CELL}><ul {_LIST}>{items}</ul></td></tr>"
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="max-width: 60em">'
        f"<p><strong>{escape(title(placement))}</strong></p><table>{body}</table></div>"
    )
