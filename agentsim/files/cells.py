"""Reading a cell as a number, with a decimal point or comma but never a guess between them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal, InvalidOperation

from agentsim.errors import InputError
from agentsim.files.messages import quoted

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "?"})
# These are also plausible labels, so they mean "missing" only among numbers.
MISSING_NUMBER = MISSING | {"none", "-", "."}
FLAGS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}

_EXPONENT = r"(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(rf"[-+]?(?:\d+(?:\.\d*|,\d+)?|[.,]\d+){_EXPONENT}", re.ASCII)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} '’])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d+)?", re.ASCII)
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: re.compile(rf"[-+0-9eE {mark}]*") for mark in ("", ".", ",")}
_RESPELLED = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_MARK_NAMES = {".": "point", ",": "comma"}


def name_key(name: object) -> str:
    """What two spellings of a name share when they differ only in case, padding or word separators."""
    return re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", str(name)).casefold()).strip()


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some convention."""
    cell = cell.strip().translate(_RESPELLED)
    return any(pattern.fullmatch(cell) for pattern in (_NUMBER, *_GROUPED.values()))


def is_word(cell: str) -> bool:
    """Whether a cell can only be a name or a label."""
    return cell.strip().casefold() not in MISSING_NUMBER and not is_number(cell)


def is_ambiguous_number(cell: str) -> bool:
    """Whether a number's mark could as well separate thousands, as in 1,000."""
    return bool(_EITHER_WAY.fullmatch(cell))


def exact_number(cell: str) -> Decimal | None:
    """A number with either decimal mark, unrounded so that long codes stay apart, or None."""
    cell = cell.translate(_RESPELLED)
    try:
        return Decimal(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None
    except InvalidOperation:  # an exponent of 19 digits or more
        return None


class NumberReader:
    """Reads the numbers of one file, which must all use the same decimal mark. Call `finish` at the end."""

    def __init__(self, section: str | None, decimal: str | None = None, delimiter: str | None = None) -> None:
        self._section, self._decimal, self._delimiter = section, decimal, delimiter
        self._mark = decimal or ""
        self._first_marked = ""
        self._certain = decimal is not None
        self._first_grouped = ""

    def plain_row(self, cells: Sequence[str]) -> list[float] | None:
        """The fast path: all of a row's numbers, or None if some cell needs a closer look."""
        if not _PLAIN[self._mark if self._certain else ""].fullmatch("".join(cells)):
            return None
        try:
            if self._mark == ",":
                return [float(cell.replace(",", ".")) for cell in cells]
            return list(map(float, cells))
        except ValueError:
            return None

    def settled_mark(self, lines: Iterable[str]) -> str | None:
        """The decimal mark, if no plain number with that mark in `lines` could cause a note or a refusal."""
        if self._certain:
            return self._mark
        if not self._mark and (self._delimiter not in (";", "\t") or "." not in "".join(lines)):
            return "."
        return None

    def number(self, cell: str, place: str) -> float | None:
        """A cell's value, or None if it is no number."""
        cell = cell.strip().translate(_RESPELLED)
        if self._decimal and (grouped := _GROUPED[self._decimal].fullmatch(cell)):
            self._first_grouped = self._first_grouped or f"{quoted(cell)} at {place}"
            return float(cell.replace(grouped[1], "").replace(",", "."))
        if not _NUMBER.fullmatch(cell):
            if is_number(cell):
                mark = "." if _GROUPED["."].fullmatch(cell) else ","
                raise InputError(f"{place}: {quoted(cell)} has thousands separators. {self._fix(mark)}")
            return None
        if mark := "." if "." in cell else "," if "," in cell else "":
            self._see_mark(mark, cell, place)
        return float(cell.replace(",", "."))

    def finish(self, notes: list[str]) -> None:
        """Refuse a file in which every mark could as well separate thousands."""
        if self._first_grouped:
            notes.append(f"Thousands separators were removed, as in {self._first_grouped}.")
        if self._certain or not self._mark:
            return
        doubt = f"{self._first_marked} has a {_MARK_NAMES[self._mark]} that could mark decimals or thousands"
        if self._mark == "." and self._delimiter == "\t":
            notes.append(f"{doubt}; it was read as a decimal point.")
        else:
            raise InputError(f"{doubt}, and no other number settles which. {self._fix()}")

    def _see_mark(self, mark: str, cell: str, place: str) -> None:
        if not self._mark:
            self._mark, self._first_marked = mark, f"{place}: {quoted(cell)}"
        if mark != self._mark:
            other = (
                f'{self._section}.decimal is "{self._decimal}"'
                if self._decimal
                else f"an earlier number has a {_MARK_NAMES[self._mark]} ({self._first_marked})"
            )
            fix = "Correct the cell or that key." if self._decimal else self._fix()
            raise InputError(f"{place}: {quoted(cell)} has a {_MARK_NAMES[mark]}, but {other}. {fix}")
        # Where "1.234" means a thousand and more, spreadsheets separate cells by semicolons or tabs.
        point_is_usual = mark == "." and self._delimiter not in (";", "\t")
        self._certain = self._certain or point_is_usual or not _EITHER_WAY.fullmatch(cell)

    def _fix(self, mark: str | None = None) -> str:
        if self._section is None:
            return "Write the numbers with decimal points and no thousands separators."
        if mark:
            return f'Set {self._section}.decimal = "{mark}" to allow them.'
        return f'Set {self._section}.decimal to the decimal mark, "." or ",".'
