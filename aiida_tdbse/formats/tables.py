"""Tables of numbers, as spreadsheets and programs save them."""

import csv
import math
import re
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Table:
    """`names` holds only the letters and digits of each column's title, in lower case; it is empty without titles."""

    titles: list[str]
    rows: np.ndarray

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


def parse_table(text: str, source: str) -> Table:
    """Skips titles, comments and empty rows. Cells are parted by semicolons, tabs, commas or spaces."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip(' \t,;"\x1a')]
    data = [line for _, line in lines if re.match(r"""[\s,;"']*[-+−]?[.,]?\d""", line)]
    delimiter = _delimiter(data[-1] if data else "")
    titles: list[str] = []
    rows: list[list[float]] = []
    for number, line in lines:
        if error := re.match(r"#([A-Z/0]+[!?]|N/A)", line):
            raise ValueError(f"{source}, line {number}: '{error[0]}' is a spreadsheet's error; put a number there")
        cells = _cells(line.lstrip("# "), delimiter)
        values = [_number(cell, f"{source}, line {number}") for cell in cells]
        if line.lstrip().startswith("#") or (not rows and (len(cells) < 2 or values.count(None) > len(cells) / 2)):
            titles = cells if not rows and len(cells) > 1 else titles
        elif None in values:
            raise ValueError(f"{source}, line {number}: '{cells[values.index(None)]}' is not a number; correct it")
        elif rows and len(values) != len(rows[0]):
            raise ValueError(f"{source}, line {number} has {len(values)} numbers, but earlier ones have {len(rows[0])}")
        else:
            rows.append(values)  # type: ignore[arg-type]
    if not rows:
        raise ValueError(f"{source} has no rows of numbers; save it as text, with a column for each quantity")
    if titles and len(titles) != len(rows[0]):
        if delimiter == "," and len(titles) < len(rows[0]):
            raise ValueError(f"{source} has more commas in its rows than in its header; write decimals with a point")
        titles = []
    return Table(titles, np.array(rows))


def _delimiter(row: str) -> str | None:
    for mark in ";\t|":
        if mark in row.strip():
            return mark
    # Commas between digits are decimal ones where spaces part the cells.
    return "," if "," in row and not re.search(r"\d\s+[-+−\d]", row) else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        # A unit in brackets belongs to the word before it.
        return re.split(r"\s+(?![\s(\[])", line.strip())
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    filled = [index for index, cell in enumerate(cells) if cell]
    return cells[filled[0] : filled[-1] + 1] if filled else []


def _number(cell: str, place: str) -> float | None:
    if re.fullmatch(r"[-+−]?[1-9]\d{0,2}(,\d{3}){2,}(\.\d*)?|[-+−]?\d+(,\d{3})+\.\d*|[-+−]?\d+(\.\d{3})+,\d*", cell):
        raise ValueError(f"{place}: write '{cell}' without marks between the thousands")
    try:
        value = float(cell.replace("−", "-").replace(",", ".").lower().replace("d", "e"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None
