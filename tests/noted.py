"""A fit's notes by their codes, so that no test rests on their wording."""


def notes(fit, code):
    """The texts of the notes with this code, in which a test may look for a name or a number."""
    table = fit.note_table()
    return table.loc[table["code"] == code, "text"].tolist()


def codes(fit):
    return set(fit.note_table()["code"])


def warned(fit):
    """The codes of the serious notes."""
    table = fit.note_table()
    return set(table.loc[table["serious"], "code"])
