"""VASP's POSCAR, checked line by line before ASE reads it, since ASE names no line and ignores surplus atoms."""

import re
from pathlib import Path

from ase.data import atomic_numbers

from ...engine.parameters import limits

_NUMERIC = r"\s*[-+]?[.,]?\d[-+.,\deE\s]*([!#].*)?|\s*[-+]?\d*\.\d*\s.*"


def tidied_poscar(lines: list[str], path: Path) -> list[str]:
    """Without empty lines, and with elements spelled as ASE wants them. Raises ValueError with a fault's line."""
    filled = [(number, line) for number, line in enumerate(lines, start=1) if line.strip()]
    # The scale is the first line that has only numbers. Above it is the comment, which may be empty.
    start = next((i for i, (n, line) in enumerate(filled) if n > 1 and re.fullmatch(_NUMERIC, line)), None)
    if start is None or len(filled) < start + 7:
        raise ValueError(
            f"{path} is no whole POSCAR; it needs a comment, a scale, three vectors, elements and positions"
        )
    comment = filled[start - 1][1] if start else ""
    filled = filled[start:]

    def require(index: int, is_right: bool, wanted: str) -> None:
        if not is_right:
            number, line = filled[index]
            raise ValueError(f"{path}, line {number}: '{line.strip()[:60]}' is not {wanted}; correct it")

    require(0, _has_numbers(filled[0][1], 1), "a scale factor with a decimal point")
    for index in (1, 2, 3):
        require(index, _has_numbers(filled[index][1], 3), "a lattice vector of three numbers with decimal points")
    tidied = [line for _, line in filled]
    counts_at = 4
    if not _has_numbers(tidied[4], 1):
        symbols = [re.split(r"[_/\d]", word)[0].capitalize() for word in re.split("[!#]", tidied[4])[0].split()]
        require(4, all(atomic_numbers.get(symbol) for symbol in symbols), "a list of elements")
        tidied[4] = " ".join(symbols)
        counts_at = 5
    counts = re.split("[!#]", tidied[counts_at])[0].split()
    is_counted = bool(counts) and all(map(str.isdecimal, counts)) and (counts_at == 4 or len(counts) == len(symbols))
    require(counts_at, is_counted, "the number of atoms of each element")
    tidied[counts_at] = " ".join(counts)
    count = sum(map(int, counts))
    limits.require_at_most(count, limits.ATOMS, f"{path} has {{}} atoms", "give a smaller cell")
    mode_at = counts_at + 1 + tidied[counts_at + 1].lstrip().lower().startswith("s")
    if len(filled) <= mode_at + count:
        raise ValueError(f"{path} counts {count} atoms, but lists fewer positions; correct the counts, or add the rest")
    require(mode_at, tidied[mode_at].lstrip()[0].lower() in "dfck", "Direct or Cartesian")
    for index in range(mode_at + 1, mode_at + 1 + count):
        require(index, _has_numbers(tidied[index], 3), "a position of three numbers with decimal points")
    # Velocities follow an empty line, and further positions follow at once.
    end = mode_at + count
    if len(filled) > end + 1 and filled[end + 1][0] == filled[end][0] + 1 and _has_numbers(tidied[end + 1], 3):
        raise ValueError(f"{path} counts {count} atoms, but lists more positions; correct the counts")
    if sum(bool(re.fullmatch(r"(?i)\s*direct\s*", line)) for line in tidied) > 1:
        raise ValueError(f"{path} holds several structures; give each a file of its own")
    return [comment, *(line.strip() for line in tidied[: end + 1])]


def _has_numbers(line: str, count: int) -> bool:
    words = line.split()[:count]
    return len(words) == count and all(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", word) for word in words)
