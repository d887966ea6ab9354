"""comparison.md"""

import re
from collections.abc import Iterable

from agentsim.display.comparison.cells import TEXT_COLUMNS, Cell, Table
from agentsim.errors import printable


def markdown(tables: list[Table]) -> str:
    return "\n".join(map(_table, tables))


def _table(table: Table) -> str:
    rule = ["---" if k < TEXT_COLUMNS else "--:" for k in range(len(table.header))]
    lines = [_text(table.caption), "", _row([*table.header, "source"]), _row([*rule, "---"])]
    for line, cells in zip(table.lines, table.cells, strict=True):
        lines.append(_row([*map(_cell, cells), _text(table.citations.get(line.method, ""))]))
    if table.remarks:
        lines += ["", *(f"- {_text(remark)}" for remark in table.remarks)]
    return "\n".join(lines) + "\n"


def _row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _cell(cell: Cell) -> str:
    text = f"**{_text(cell.text)}**" if cell.best else _text(cell.text)
    return f"{text} ({cell.span})" if cell.span else text


def _text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", printable(text))
