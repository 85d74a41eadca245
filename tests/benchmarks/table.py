"""Results as Markdown."""


def table(title, rows):
    """From dicts of heading and cell. A row may leave columns out."""
    rows = list(rows)
    if not rows:
        return f"{title}: nothing to measure with these options.\n"
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    lines = [headings, ["---"] * len(headings), *([row.get(h, "") for h in headings] for row in rows)]
    return f"{title}\n\n" + "".join(f"| {' | '.join(map(digits, line))} |\n" for line in lines)


def digits(cell):
    """A float to three significant digits, and anything else as it is."""
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell:.0f}" if abs(cell) >= 99.95 else f"{cell:#.3g}"
