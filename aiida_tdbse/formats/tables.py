"""Tables of numbers, as spreadsheets and programs save them."""

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ..engine.parameters import limits
from .text import as_typed

_COMMENT = r"""\s*"?(#|%|//|!)"""
_NUMBER_LIKE = r"(?i)\(?[-+]?([.,]?\d|nan$|inf(inity)?$)|#"
# Unicode's full-width forms → their ASCII characters.
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_UNIT = (
    r"(?i)[(\[].*[)\]]|[-1]?|[afpnuµμm]?s(ec\w*)?|\w*seconds?|a\.? ?u\.?|arb.*|atomic.*|norm.*|counts|m?ev|ry|ha"
    r"|(\S*\d ?)?([kmgtuµμ]|kilo|mega|giga)?(volts?|[vwn]) ?(/|per |[·*]?[cn]?m\^?[-⁻]).*"
)


@dataclass(frozen=True)
class Table:
    """`titles` is empty without a header. `remarks` holds the other lines of text above the numbers."""

    titles: list[str]
    rows: np.ndarray
    remarks: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        """The column titles in the `plain` form in which they are compared."""
        return [plain(title) for title in self.titles]

    def columns(self, *names: str) -> np.ndarray | None:
        """These columns, if the table has them all."""
        if not all(plain(name) in self.names for name in names):
            return None
        return self.rows[:, [self.names.index(plain(name)) for name in names]]


def plain(title: str) -> str:
    """A title in lower case with only its letters and digits, so that `Time (fs)` matches `time_fs`."""
    return re.sub(r"[\W_]", "", title.lower())


def is_counter(column: np.ndarray) -> bool:
    """Whether a column numbers the rows."""
    return len(column) > 1 and column[0] == round(column[0]) and bool((np.diff(column) == 1).all())


def parse_table(text: str, source: str) -> Table:
    """Skips titles, comments, empty rows and columns of text. Cells are parted by semicolons, tabs, commas or spaces.

    A row of units joins the titles above it, in brackets.
    """
    fix = "give a shorter or coarser table"
    limits.require_at_most(text.count("\n"), 3 * limits.TABLE_ROWS, f"{source} has {{}} lines", fix)
    text = as_typed(text).translate(_FULL_WIDTH)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip(' \t,;"')]
    data = [line for _, line in lines if re.search(r"\d", line) and not re.match(_COMMENT, line)]
    data = [line for line in data if re.match(r"""[\s,;"']*[-+]?[.,]?\d""", line)] or data
    limits.require_at_most(len(data), limits.TABLE_ROWS, f"{source} has {{}} rows", fix)
    layout = _Layout.of(data, source)
    header: list[str] = []
    rows: list[list[float]] = []
    damage = None
    for number, line in lines:
        place = f"{source}, line {number}"
        if error := re.match(r"#([A-Z/0]+[!?]|N/A)(?=[\s,;]|$)", line):
            raise ValueError(f"{place}: '{error[0]}' is a spreadsheet's error; put a number there")
        if re.match(_COMMENT, line):
            header += [] if rows else [line]
            continue
        cells = _cells(line, layout.delimiter)
        values = [_number(cell, place) for cell in cells]
        numbers = [value for value in values if value is not None]
        if len(numbers) == len(layout.columns) and (len(numbers) == len(cells) or layout.holds(cells, values)):
            if damage and not rows:
                raise ValueError(damage)
            rows.append(numbers)
        elif rows:
            raise ValueError(f"{place}{layout.fault(cells, values)}")
        else:
            # Only what follows tells a damaged first row from a line such as "Pulse 3".
            is_row = numbers and layout.is_row(cells, values, is_titled=any(map(layout.is_titles, header)))
            damage = damage or (f"{place}{layout.fault(cells, values)}" if is_row else None)
            damage = None if layout.is_titles(line) else damage
            header.append(line)
    if not rows:
        raise ValueError(damage or f"{source} has no rows of numbers; save it as text, with a column for each quantity")
    return _titled(np.array(rows), header, layout, source)


@dataclass(frozen=True)
class _Layout:
    """How most rows are parted, how many cells they have, and which of these hold numbers."""

    delimiter: str | None
    width: int
    columns: tuple[int, ...]

    @classmethod
    def of(cls, data: list[str], source: str) -> "_Layout":
        sample = data[-50:]
        delimiter = max(map(_delimiter, sample[::-1]), key=[*map(_delimiter, sample)].count, default=None)
        split = [_cells(line, delimiter) for line in sample]
        kinds = Counter(tuple(i for i, cell in enumerate(cells) if re.match(_NUMBER_LIKE, cell)) for cells in split)
        columns = kinds.most_common(1)[0][0] if kinds else ()
        if len(columns) < 2:
            amount = "only one column" if columns else "no rows"
            raise ValueError(f"{source} has {amount} of numbers; save it as text, with a column for each quantity")
        return cls(delimiter, max(map(len, split)), columns)

    def holds(self, cells: list[str], values: list[float | None]) -> bool:
        """Whether a row's other cells are empty or remarks. A unit beside a number is no remark."""
        others = [cell for cell, value in zip(cells, values, strict=True) if value is None and cell]
        is_in_place = all(column < len(cells) and values[column] is not None for column in self.columns)
        return not others or (is_in_place and not any(re.fullmatch(_UNIT, cell) for cell in others if cell != "-"))

    def is_titles(self, line: str) -> bool:
        """Whether a line has a word for each column, and no number."""
        cells = [cell for cell in _cells(line.lstrip("# "), self.delimiter) if cell]
        return len(cells) >= len(self.columns) and not any(re.match(_NUMBER_LIKE, cell) for cell in cells)

    def is_row(self, cells: list[str], values: list[float | None], is_titled: bool) -> bool:
        """Of a line with a number above the first good row."""
        words = [cell for cell, value in zip(cells, values, strict=True) if value is None and cell]
        if len(cells) <= self.columns[-1]:
            return is_titled and not words
        is_prose = any(re.fullmatch(r"[^\d/]{3,}", word) and not re.match(_NUMBER_LIKE, word) for word in words)
        return not is_prose or (is_titled and len(cells) <= self.width + 1)

    def fault(self, cells: list[str], values: list[float | None]) -> str:
        """What is wrong with a row, to follow its place."""
        count = len(values) - values.count(None)
        wrong = [cells[column] for column in self.columns if column < len(cells) and values[column] is None]
        wrong += [cell for cell in cells if re.fullmatch(_UNIT, cell) and re.search(r"[^\W\d]", cell)]
        if wrong and not wrong[0]:
            return " has an empty cell; put a number there, or remove the row"
        if wrong:
            fix = "write the number alone, as in -1.5e8" if count else "correct it, or put # before a line of text"
            return f": '{wrong[0][:60]}' is not a number; {fix}"
        decimals = ", and write decimals with a point" * (self.delimiter == ",")
        return f" has {count} numbers, but other rows have {len(self.columns)}; give one for each column{decimals}"


def _titled(rows: np.ndarray, header: list[str], layout: _Layout, source: str) -> Table:
    """The titles are the last line of the header that has one for each column."""
    width = rows.shape[1]
    fitting = {index: cells for index, line in enumerate(header) if (cells := _titles(line, layout, rows))}
    units = [index for index, cells in fitting.items() if all(re.fullmatch(_UNIT, cell) for cell in cells)]
    above = [index for index in fitting if index not in units and index < min(units, default=len(header))]
    # A comment that happens to have as many words does not replace the titles.
    chosen = max(above, key=lambda index: (_names_a_column(fitting[index]), index), default=None)
    titles = [""] * width if chosen is None else fitting[chosen]
    if units:
        pairs = zip(titles, (re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit) for unit in fitting[units[0]]), strict=True)
        titles = [f"{title} ({unit})".strip() if unit not in ("", "-", "1") else title for title, unit in pairs]
    elif chosen is None and layout.delimiter == "," and header and 1 < len(_cells(header[-1], ",")) < width:
        raise ValueError(f"{source} has more commas in its rows than in its header; write decimals with a point")
    remarks = [line for index, line in enumerate(header) if index not in (chosen, *units[:1])]
    return Table(titles if any(titles) else [], rows, remarks)


def _names_a_column(cells: list[str]) -> bool:
    return any(re.match(r"(?i)(t|time|delay|k1|band)(?![a-z])", cell) for cell in cells)


def _titles(line: str, layout: _Layout, rows: np.ndarray) -> list[str] | None:
    """The line's cells, if some way of parting it gives one for each column. It need not be parted as the rows are."""
    line = re.sub(r"^\s*(#|%|//|!)+ *", "", line)
    delimiter = layout.delimiter
    width = rows.shape[1]
    if delimiter and delimiter in line.strip():
        cells = _cells(line, delimiter)
        is_aligned = layout.columns[-1] < len(cells) and not any(cells[layout.width :])
        ways = [[cells[column] for column in layout.columns]] if is_aligned else []
        # Tabs that line the titles up make empty cells.
        filled = [cell for cell in cells if cell]
        ways = [filled, *ways] if len(filled) == width and layout.width == width else [*ways, filled]
    else:
        line = line.strip()
        ways = [_cells(line, mark) for mark in "\t;," if mark in line]
        ways += [re.split(pattern, line) for pattern in (r"\s{2,}(?![\s(\[])", r"(?<=[)\]])\s+")]
        ways += [_cells(line, None), _cells(re.sub(r"\s+(in|/)\s+", "/", line), None)]
        ways += [[cells[column] for column in layout.columns] for cells in ways if len(cells) == layout.width]
    found = next((cells for cells in ways if len(cells) == width), None)
    if found is None and width > 2 and is_counter(rows[:, 0]):  # An index often has no title.
        found = next((["", *cells] for cells in ways if len(cells) == width - 1), None)
    return found if found and any(re.search(r"[^\W\d]", cell) for cell in found) else None


def _delimiter(row: str) -> str | None:
    for mark in ";\t|":
        if mark in row.strip():
            return mark
    # Commas between digits are decimal ones where spaces part the cells.
    return "," if "," in row and not re.search(r"\d\s+[-+\d]", row) else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        if not re.search(r"""[(\["]""", line):
            return line.split()
        # A unit in brackets belongs to the word before it, unless the line has only units.
        word = r"""(?:"[^"]*"|\([^)]*\)|\[[^\]]*\]|\S)+"""
        cells = re.findall(word if line.lstrip()[0] in "([" else rf"{word}(?:\s+(?=[(\[]){word})*", line)
        return [cell.strip('"') for cell in cells]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _number(cell: str, place: str) -> float | None:
    if "," in cell and re.fullmatch(
        r"[-+]?([1-9]\d{0,2}(,\d{3}){2,}(\.\d*)?|\d+(,\d{3})+\.\d*|\d+(\.\d{3})+,\d*)", cell
    ):
        raise ValueError(f"{place}: write '{cell}' without marks between the thousands")
    try:
        value = float(cell.replace(",", ".").lower().replace("d", "e"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None
