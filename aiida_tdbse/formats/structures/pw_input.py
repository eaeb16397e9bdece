"""The crystal of an input file of pw.x. qe_tools turns `ibrav` into lattice vectors."""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

from ...engine import units
from ...engine.parameters import limits

_LATTICE_KEYS = r"celldm\([1-6]\)|[abc]|cos(ab|ac|bc)"
_CARDS = r"(?i)ATOMIC_\w+|K_POINTS|ADDITIONAL_K_POINTS|CELL_PARAMETERS|OCCUPATIONS|CONSTRAINTS|HUBBARD|SOLVENTS"
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def is_pw_input(text: str) -> bool:
    """By its content, since such files have all kinds of names."""
    return bool(re.search(r"(?im)^[ \t]*&system\b", text)) and "Program PWSCF" not in text


def read_pw_input(text: str, source: str) -> Atoms:
    """Elements, positions, cell and starting moments. All other settings are left behind."""
    text = re.sub(r"""('[^'\n]*'|"[^"\n]*")|[!#].*""", lambda match: match[1] or "", text)
    try:
        return _crystal(text)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def _crystal(text: str) -> Atoms:
    system = _system(text)

    def number(key: str, default: float | None = None) -> float:
        if key not in system and default is None:
            raise ValueError(f"&SYSTEM lacks {key}; add it")
        return _number(system.get(key, str(default)))

    if number("space_group", 0):
        raise ValueError(
            "space_group and Wyckoff positions are not read; give a CIF, or pw.x's output, which has all atoms"
        )
    if number("tot_charge", 0):
        raise ValueError("the cell is charged (tot_charge), which is not supported; give a neutral one")
    if number("tot_magnetization", 0) not in (0, -1, -10000):
        raise ValueError("tot_magnetization makes the crystal magnetic, but spin is not supported")
    count = round(number("nat"))
    limits.require_at_most(count, limits.ATOMS, "nat is {}", "give a smaller cell")
    lattice = {key: number(key) for key in system if re.fullmatch(_LATTICE_KEYS, key)}
    alat_a = lattice.get("celldm(1)", 0) * units.BOHR_ANGSTROM or lattice.get("a", 0)
    lengths_a = {"angstrom": 1.0, "bohr": units.BOHR_ANGSTROM}

    if ibrav := round(number("ibrav")):
        cell = _bravais_lattice(ibrav, lattice)
    else:
        unit, rows = _card(text, "CELL_PARAMETERS", 3, 3)
        scale = lengths_a.get(unit) or (alat_a if unit == "alat" else (alat_a or lengths_a["bohr"]) * (not unit))
        if not scale:
            raise ValueError(f"CELL_PARAMETERS is in '{unit}'; give angstrom, bohr, or alat together with celldm(1)")
        cell = scale * np.array([[_number(word) for word in row[:3]] for row in rows])

    unit, rows = _card(text, "ATOMIC_POSITIONS", count, 4)
    lengths_a |= dict.fromkeys(("alat", ""), alat_a or float(np.linalg.norm(cell[0])))
    if unit != "crystal" and unit not in lengths_a:
        raise ValueError(f"ATOMIC_POSITIONS is in '{unit}'; give crystal, alat, angstrom or bohr")
    coordinates = np.array([[_number(word) for word in row[1:4]] for row in rows]).reshape(-1, 3)
    positions = coordinates @ cell if unit == "crystal" else coordinates * lengths_a[unit]
    labels = [row[0] for row in rows]
    species = [row[0].lower() for row in _card(text, "ATOMIC_SPECIES", None, 1)[1]] if "nspin" in system else []
    starts = {label: number(f"starting_magnetization({index})", 0) for index, label in enumerate(species, start=1)}
    atoms = Atoms(list(map(_element, labels)), positions, cell=cell, pbc=True)
    if number("nspin", 1) > 1:
        atoms.set_initial_magnetic_moments([starts.get(label.lower(), 0) for label in labels])
    atoms.pbc[2] = system.get("assume_isolated", "").strip("'\"").lower() != "2d"
    return atoms


def _system(text: str) -> dict[str, str]:
    """The namelist's values. As in Fortran, a list such as celldm(1) = 10, 0, 1.6 fills the elements that follow."""
    found = re.search(r"""(?is)&system\b((?:'[^']*'|"[^"]*"|[^/&'"])*)(?:/|&end)""", text)
    if found is None:
        raise ValueError("the namelist &SYSTEM does not end; close it with a line that has only /")
    parts = re.split(r"([A-Za-z]\w*)\s*(?:\(([\d\s,:]*)\))?\s*=", found[1])[1:]
    values: dict[str, str] = {}
    for name, index, listed in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        name = name.lower()
        words = re.findall(r"[^\s,]+", listed)
        if name in ("celldm", "starting_magnetization"):
            first = int(re.sub(r"\D.*", "", (index or "").strip()) or 1)
            values |= {f"{name}({first + place})": word for place, word in enumerate(words)}
        elif words:
            values[name] = ",".join(words)
    return values


def _card(text: str, name: str, count: int | None, width: int) -> tuple[str, list[list[str]]]:
    """The card's unit and the words of its rows."""
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    start = next((index for index, line in enumerate(lines) if line.upper().startswith(name)), None)
    if start is None:
        raise ValueError(f"the card {name} is missing; add it")
    rest = lines[start + 1 :]
    end = next((index for index, line in enumerate(rest) if re.match(rf"{_CARDS}|&|EOF", line)), len(rest))
    rows = [re.split(r",?\s+", line) for line in rest[:end]]
    if (count is not None and len(rows) != count) or any(len(row) < width for row in rows):
        raise ValueError(f"{name} has {len(rows)} lines, but needs {count} with {width} entries each; correct it")
    return re.sub(r"[\s(){}]", "", lines[start][len(name) :]).lower(), rows


def _number(text: str) -> float:
    """pw.x takes 1.d0, and in positions also arithmetic such as 1/3."""

    def value(node: Any) -> float:
        if isinstance(node, ast.Constant):
            return float(node.value)  # type: ignore[arg-type]
        operands = (node.left, node.right) if isinstance(node, ast.BinOp) else (node.operand,)
        return _OPERATORS[type(node.op)](*map(value, operands))

    spelled = text.lower().replace("d", "e").replace("^", "**")
    try:
        is_plain = re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", spelled)
        return float(spelled if is_plain else value(ast.parse(spelled[:200], mode="eval").body))
    except (SyntaxError, ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        raise ValueError(f"'{text}' is not a number; correct it, and write decimals with a point") from None


def _element(label: str) -> str:
    """A label is a symbol in any letter case, then digits or other marks."""
    for symbol in (label[:2].capitalize(), label[:1].upper()):
        if atomic_numbers.get(symbol):
            return symbol
    raise ValueError(f"the species '{label}' names no element; start its label with the element's symbol")


def _bravais_lattice(ibrav: int, lattice: dict[str, float]) -> np.ndarray:
    """qe_tools reads only one layout of an input, and drops exponents of positions, so it gets just the lattice."""
    from qe_tools.exceptions import InputValidationError
    from qe_tools.parsers import PwInputFile

    names = {"celldm(1)": [f"celldm({n})" for n in (4, 5, 6)], "a": ["cosab", "cosac", "cosbc"]}
    given = {key: value for key, value in lattice.items() if value}
    cosines = {cosine: 0.0 for length in names if length in given for cosine in names[length]}
    lines = "".join(f"{key} = {value:.15f}\n" for key, value in (cosines | given).items())
    cards = "ATOMIC_SPECIES\nH 1.0 H.upf\nATOMIC_POSITIONS crystal\nH 0.0 0.0 0.0\nK_POINTS gamma\n"
    try:
        with np.errstate(invalid="ignore"):
            cell = np.array(PwInputFile(f"&SYSTEM\nibrav = {ibrav}\n{lines}/\n{cards}").structure["cell"])
    except (InputValidationError, AssertionError):
        raise ValueError(
            f"ibrav = {ibrav} and {', '.join(given) or 'no lengths'} make no lattice; check ibrav, and give either "
            "celldm or A, B and C, with all the entries that it needs"
        ) from None
    # For ibrav = -9, pw.x has the vector (a/2, −b/2, 0) first, and qe_tools 2.3 has it second.
    return cell[[1, 0, 2]] if ibrav == -9 and cell[0, 1] > 0 else cell
