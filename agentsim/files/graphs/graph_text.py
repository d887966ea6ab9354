"""Splitting a network's text into rows, and keeping what its remarks declare."""

import ast
import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Any

from agentsim.errors import InputError
from agentsim.files.cells import is_number, name_key
from agentsim.files.delimited import DelimitedText, Row, delimited_text, is_skipped
from agentsim.files.graphs.column_names import named_coordinates, named_ends
from agentsim.files.graphs.node_names import QUANTITY, is_connected
from agentsim.files.graphs.raw_graph import require_small_graph
from agentsim.files.messages import listing, quoted
from agentsim.files.options import GraphOptions

_REMARK = re.compile(r"[ \t]*[#%]")
_MARKED_NAME = re.compile(r"[ \t]*[#%]\w")
_MARKED_SECOND_NAME = re.compile(r'(?:\s*[^\s,;|]+ +|[^,;|\t]*[,;|\t] *)"?[#%]\w')
_DICTIONARY = re.compile(r"([\t,;] ?| )(\{.*\})[ \t]*(?:[ \t]#[ \t].*)?$")
_KONECT = re.compile(r"%\s*(sym|asym|bip)\s+[a-z]+\s*$")
_SNAP = re.compile(r"#\s*(un)?directed graph", re.IGNORECASE)


@dataclass
class GraphText:
    table: DelimitedText
    rows: list[Row]
    dictionaries: dict[int, dict[Any, Any]]
    """By line, the attributes that networkx.write_edgelist puts after the ends."""
    is_konect: bool
    is_bipartite: bool
    """Whether each end has a numbering of its own."""
    declares_directed: bool | None


def split_graph_text(text: str, source: str, options: GraphOptions, notes: list[str]) -> GraphText:
    """The rows that are not blank, without padding, remarks and empty cells at their ends."""
    lines = unicodedata.normalize("NFC", text).split("\n")  # or one name could be two nodes
    require_small_graph(0, len(lines) - lines.count("") - 1, source)
    remarks = _take_remarks(lines)
    before_dictionary = next((match[1] for line in lines if "{" in line and (match := _DICTIONARY.search(line))), "")
    if before_dictionary and options.delimiter is None:
        options = options.model_copy(update={"delimiter": before_dictionary[0]})
    dictionaries = _take_dictionaries(lines, source)
    table = delimited_text("\n".join(lines), source, options)
    rows, cut = _rows(table, notes)
    if options.delimiter is None and (spaced := _split_at_spaces(table, rows)):
        notes.append(f"{source}: spaces separate the cells, and {quoted(table.delimiter)} is a part of them.")
        table = spaced
        rows, cut = _rows(table, notes)
    if not rows:
        raise InputError(f"{source} holds no links.")
    above = {line: remark for line, remark in remarks.items() if line < rows[0].line}
    if header := _header_in_remarks(above, rows[0], table.delimiter, options):
        rows.insert(0, header)
        del remarks[header.line]
    if skipped := sorted([*remarks, *cut]):
        notes.append(f"{source}: skipped remarks that begin with # or % (line {listing(skipped)}).")
    konect = next((match[1] for remark in above.values() if (match := _KONECT.match(remark))), None)
    snap = next((not match[1] for remark in above.values() if (match := _SNAP.match(remark))), None)
    return GraphText(table, rows, dictionaries, bool(konect), konect == "bip", konect == "asym" if konect else snap)


def _take_remarks(lines: list[str]) -> dict[int, str]:
    """Blank the lines that are remarks. Where nodes have names such as #news, a remark needs a space after its mark."""
    remarks = {line: content for line, content in enumerate(lines, 1) if _REMARK.match(content)}
    if any(map(_MARKED_NAME.match, remarks.values())) and any(
        _MARKED_SECOND_NAME.match(content)
        for content in lines
        if _MARKED_NAME.match(content) or not _REMARK.match(content)
    ):
        remarks = {line: content for line, content in remarks.items() if not _MARKED_NAME.match(content)}
    for line in remarks:
        lines[line - 1] = ""
    return remarks


def _take_dictionaries(lines: list[str], source: str) -> dict[int, dict[Any, Any]]:
    found = {}
    for line, content in enumerate(lines, 1):
        if "{" in content and (match := _DICTIONARY.search(content)):
            try:
                found[line] = dict(ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", match[2])))
            except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError) as error:
                place = f"{source}, line {line}, column 3"
                raise InputError(f"{place}: {quoted(match[2])} is not a plain dictionary.") from error
            lines[line - 1] = content[: match.start()]
    return found


def _rows(table: DelimitedText, notes: list[str]) -> tuple[list[Row], list[int]]:
    """The rows, and the lines of those that ended in a remark, which is a # on its own after two cells."""
    rows, cut = [], []
    for line, written in table.rows(notes):
        cells = [cell.strip() for cell in written]
        if "#" in table.lines[line - 1] and table.delimiter in " \t":
            marks = (at for at in range(2, len(cells)) if cells[at] == "#" or cells[at].startswith("# "))
            if start := next(marks, None):
                cells = cells[:start]
                cut.append(line)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
    return rows, cut


def _split_at_spaces(table: DelimitedText, rows: list[Row]) -> DelimitedText | None:
    """The text split at spaces, if only then do names recur as a network's do, as in "Perth,+AU Oslo,+NO"."""
    if table.delimiter not in ",;|" or not rows or named_ends(rows[0].cells):
        return None
    spaced = {line: cells for line, _ in rows if len(cells := table.lines[line - 1].split()) > 1}
    first, second, third = (
        {cells[at] for line, cells in rows if line in spaced and at < len(cells)} for at in range(3)
    )
    if 2 * len(spaced) <= len(rows) or first & second or first & third or second & third:
        return None
    sources, targets = [cells[0] for cells in spaced.values()], [cells[1] for cells in spaced.values()]
    if all(map(is_number, first)) or sources[0] == targets[0]:
        return None
    holds_marks = all(table.delimiter in name[1:-1] for name in sources + targets) and not any(map(is_number, third))
    is_better = not set(sources).isdisjoint(targets) or (holds_marks and is_connected(sources, targets))
    return replace(table, delimiter=" ") if is_better else None


def _header_in_remarks(above: dict[int, str], first: Row, delimiter: str, options: GraphOptions) -> Row | None:
    """numpy, SNAP and MATLAB users name the columns in a remark: "# source target latency_ms"."""
    if options.header is False or (named_ends(first.cells) and not any(map(QUANTITY.fullmatch, first.cells))):
        return None
    wanted = {name_key(end) for end in options.ends or () if isinstance(end, str)}
    for line, remark in reversed(above.items()):
        text = remark.strip().lstrip("#% \t")
        for names in ([name.strip() for name in text.split(delimiter)], re.split(r"[\s,;]+", text)):
            ends, fits = named_ends(names), len(names) == len(first.cells)
            is_asked_for = bool(wanted) and wanted <= set(map(name_key, names))
            is_header = (ends == [(0, 1)] and len(names) <= 5 and line == 1) or (
                fits and (ends or is_asked_for or named_coordinates(names)[0])
            )
            if is_header and all(names) and not is_skipped(line, options):
                return Row(line, names)
    return None
