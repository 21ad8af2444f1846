"""Files of earlier format versions. This is the only module that may recognise a sentence that gridsec wrote."""

from gridsec.notes import Note

UNCODED = "uncoded"
"""The code of a stored sentence that has none, and that no code needs to recognise."""


def note_from_sentence(sentence: str) -> Note:
    """Return the note for a sentence that was stored without its code, as in format versions 1 and 2."""
    if sentence.startswith("Active loads are of constant"):
        return Note.stored("load_model", sentence, {})
    return Note.stored(UNCODED, sentence, {})
