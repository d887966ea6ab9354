"""What MATLAB, Octave and Fortran programs put above a table: remarks that begin with %, and its size."""

import re

from agentsim.files.delimited import DelimitedText, is_comment

_SIZE = re.compile(r"\s*(\d{1,10})(?:[\s,;]+(\d{1,10}))?[\s,;]*", re.ASCII)


def settle_preamble(text: DelimitedText, notes: list[str]) -> None:
    """Respell such remarks with #, and blank a line that gives the table's size."""
    lines = text.lines
    filled = (line for line, content in enumerate(lines, 1) if content.strip() and not is_comment(content))
    line, following = next(filled, None), next(filled, None)
    while line and following:
        content = lines[line - 1].lstrip()
        if content.startswith("%"):
            # "% fat,protein" names as many columns as the next line has.
            if _width(text, line) == _width(text, following) and not lines[following - 1].startswith("%"):
                return
            lines[line - 1] = "# " + content.lstrip("% \t")
            line, following = following, next(filled, None)
            continue
        if size := _SIZE.fullmatch(content):
            width, below = _width(text, following), 1 + sum(1 for _ in filled)
            rows, columns = int(size[1]), int(size[2] or width)
            # The size may leave out a header, and a target or the rows' names.
            if width > (2 if size[2] else 1) and rows in (below, below - 1) and columns in (width, width - 1):
                notes.append(f"{text.source}: skipped line {line}, which gives the size of the table.")
                lines[line - 1] = ""
        return


def _width(text: DelimitedText, line: int) -> int:
    return len(text.row(line).cells)
