"""What a CIF says: its cell, sites, elements and symmetry. gemmi knows the syntax and the space groups' settings."""

import re
from collections import Counter
from fractions import Fraction
from typing import Any

import gemmi
import numpy as np
from ase import Atoms
from ase.cell import Cell
from ase.data import atomic_numbers
from ase.formula import Formula

from ...engine.parameters import limits


class Block:
    """The one block with atoms. Tags are in lower case, without the first underscore and with _ for a dot."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        try:
            blocks = {block.name: _columns(block) for block in gemmi.cif.read_string(_repaired(text), check_level=0)}
        except (ValueError, RuntimeError) as error:
            problem = re.sub(r"^\w+:(\d+)\S*", r"line \1:", str(error))
            raise ValueError(f"{source} is not a valid CIF ({problem}); correct it, or export it again") from None
        names = [name for name, tags in blocks.items() if {"atom_site_fract_x", "atom_site_cartn_x"} & set(tags)]
        if not names:
            raise ValueError(f"{source} holds no crystal; a CIF needs a cell and a loop with _atom_site_fract_x")
        if len(names) > 1 or len(re.findall(r"(?im)^\s*_atom_site[_.]fract_x\b", text)) > 1:
            raise ValueError(
                f"{source} holds several structures ({', '.join(f'data_{name}' for name in names[:5])}); "
                "give each a file of its own"
            )
        self.tags = blocks[names[0]]

    def value(self, *tags: str) -> str:
        """Of the first of these tags that has one, or an empty text."""
        return next((values[0].strip() for tag in tags if (values := self.tags.get(tag)) and values[0].strip()), "")

    def numbers(self, tag: str, default: float | None = None) -> list[float]:
        """A column without its uncertainties. `default` stands for a value that is left open."""
        if tag not in self.tags and default is None:
            raise ValueError(f"{self.source} lacks _{tag}; add it")
        found = []
        for text in self.tags.get(tag, [""]):
            try:
                bare = re.sub(r"\(\d+\)", "", text)
                number = default if not text else float(Fraction(bare) if "/" in bare else bare)
            except (ValueError, ZeroDivisionError):
                number = None
            if number is None or not np.isfinite(number):
                raise ValueError(f"{self.source}: _{tag} is '{text or '?'}'; give a number, with a point for decimals")
            found.append(number)
        return found

    def cell(self) -> Cell:
        """Angles that are left out are right angles, as the standard says."""
        lengths = [self.numbers(f"cell_length_{axis}")[0] for axis in "abc"]
        angles = [self.numbers(f"cell_angle_{name}", 90)[0] for name in ("alpha", "beta", "gamma")]
        if min(lengths) < 0.4 or min(angles) < 1 or 2 * max(angles) >= sum(angles) or sum(angles) >= 360:
            raise ValueError(f"{self.source}: no cell has the lengths {lengths} Å and angles {angles}°; correct them")
        subject = f"{self.source} has a lattice vector of {{}} Å"
        limits.require_at_most(max(lengths), limits.LATTICE_VECTOR_A, subject, "check the units (Å)")
        return Cell.fromcellpar([*lengths, *angles])

    def sites(self, cell: Cell) -> np.ndarray:
        """Fractional coordinates of the asymmetric unit, which must be ordered and not magnetic."""
        kind = "fract" if "atom_site_fract_x" in self.tags else "cartn"
        columns = [self.numbers(f"atom_site_{kind}_{axis}") for axis in "xyz"]
        if len({*map(len, columns), len(self._labels())}) != 1:
            raise ValueError(f"{self.source}: give the labels and the three coordinates of the sites in one loop")
        if any(abs(share - 1) > 1e-3 for share in self.numbers("atom_site_occupancy", 1)):
            raise ValueError(f"{self.source} has partly occupied sites; give an ordered cell")
        moments = [tag for tag in self.tags if re.match("atom_site_moment_(crystalaxis|cartn)_[xyz]$", tag)]
        if any(abs(moment) > 0.05 for tag in moments for moment in self.numbers(tag, 0)):
            raise ValueError(f"{self.source} has magnetic moments, but spin is not supported")
        sites = np.array(columns).T
        return sites if kind == "fract" else cell.scaled_positions(sites)

    def formula(self) -> dict[str, float]:
        """Empty if the file has none that can be read."""
        text = self.value("chemical_formula_sum")
        if text.isupper() or text.islower():
            # SI C is SiC, and BN is no element. A lone CO or SI is read with the sites' help.
            sites = {re.sub("[^a-z].*", "", label.lower()) for label in self._labels()}
            text = re.sub("[A-Za-z]+", lambda m: m[0].capitalize() if m[0].lower() in sites else m[0].upper(), text)
        counts: Counter[str] = Counter()
        if re.fullmatch(r"(\s*[A-Z][a-z]?(\d+\.?\d*|\.\d+)?)+", text):
            for symbol, count in re.findall(r"([A-Z][a-z]?)([\d.]*)", text):
                counts["H" if symbol == "D" else symbol] += float(count or 1)  # type: ignore[assignment]
        elif re.fullmatch(r"[\w\s()]{1,100}", text):
            try:
                counts.update(Formula(text.replace(" ", "")).count())
            except ValueError:
                return {}
        return {key: count for key, count in counts.items() if count} if set(counts) <= set(atomic_numbers) else {}

    def counts_fit(self, atoms: Atoms, formula: dict[str, float]) -> bool | None:
        """Whether the cell has as many atoms as the formula and Z say; None if they are not given."""
        units = self.value("cell_formula_units_z")
        if not (formula and units.isdigit()):
            return None
        # Some programs write the formula of the whole cell, and a Z besides.
        totals = [int(units) * sum(formula.values()), *([sum(formula.values())] if sum(formula.values()) > 1 else [])]
        return any(abs(total - len(atoms)) < 0.1 for total in totals)

    def elements(self, formula: dict[str, float], notes: list[str]) -> list[str]:
        """Of each site. SI1 may be silicon or a sulphur atom called I1, so the formula and the other sites decide."""
        labels = self._labels()
        is_typed = bool(self.value("atom_site_type_symbol"))
        limits.require_at_most(len(labels), limits.ATOMS, f"{self.source} has {{}} sites", "give a smaller cell")
        readings = []
        for label in labels:
            # A site Wat is a water molecule without its hydrogens, and no tungsten.
            letters = re.sub("(?i)[^a-z].*|^wat.*", "", label)
            two = letters[:2].capitalize()
            one = {"D": "H"}.get(letters[:1].upper(), letters[:1].upper())
            options = [symbol for symbol in dict.fromkeys((two, one)) if atomic_numbers.get(symbol)]
            if options and (is_typed or letters[:2] == two):
                options = options[:1]
            readings.append([symbol for symbol in options if symbol in formula] or options)
        certain = {options[0] for options in readings if len(options) == 1}
        for label, options in zip(labels, readings, strict=True):
            if not options:
                raise ValueError(f"{self.source}: the site '{label}' names no element; give an _atom_site_type_symbol")
            if len(options) == 2:
                # In SiS₂, SI1 beside S1 is the only site left for the formula's silicon.
                is_needed = options[0] in formula and options[0] not in certain
                if not is_needed and (options[1] in certain or not re.match("[A-Za-z]{2}(?![A-Za-z])", label)):
                    raise ValueError(
                        f"{self.source}: the site '{label}' may be {' or '.join(options)}; write its element as in "
                        f"{options[0]}1 or {options[1]}1, or give an _atom_site_type_symbol"
                    )
                if not is_needed and not any(note.endswith(f"as {options[0]}.") for note in notes):
                    notes.append(f"{self.source}: the site {label} is read as {options[0]}.")
        return [options[0] for options in readings]

    def listed_operations(self) -> np.ndarray | None:
        """As [operation, 4, 4] on fractional coordinates."""
        tags = ("space_group_symop_operation_xyz", "symmetry_equiv_pos_as_xyz")
        triplets = next((self.tags[tag] for tag in tags if any(self.tags.get(tag, ()))), None)
        if triplets is None:
            return None
        limits.require_at_most(len(triplets), 10_000, f"{self.source} has {{}} operations", "give a smaller cell")
        try:
            return _matrices(gemmi.Op(triplet.lower()) for triplet in dict.fromkeys(triplets))
        except (ValueError, RuntimeError) as error:
            raise ValueError(f"{self.source} has a symmetry operation that is not like -y,x,z+1/2 ({error})") from None

    def settings(self, cell: Cell) -> dict[str, np.ndarray]:
        """The operations of each setting that the group's name allows. Faults count only without listed operations."""
        try:
            found = self._named(cell)
            if not all(fits(operations, cell) for operations in found.values()):
                raise ValueError(
                    f"{self.source}: the space group {next(iter(found))} does not fit the cell's lengths and angles; "
                    "give the full symbol of its setting, or list the symmetry operations"
                )
            return found
        except ValueError:
            if self.listed_operations() is None:
                raise
            return {}

    def _named(self, cell: Cell) -> dict[str, np.ndarray]:
        hall = self.value("space_group_name_hall", "symmetry_space_group_name_hall")
        name = self.value("space_group_name_h-m_alt", "symmetry_space_group_name_h-m", "space_group_name_h-m_ref")
        number = self.value("space_group_it_number", "symmetry_int_tables_number")
        if hall:
            try:
                return {name or hall: _matrices(gemmi.symops_from_hall(hall))}
            except (ValueError, RuntimeError):
                name = name or number or hall
        symbol = name or number or "P 1"
        code = self.value("space_group_it_coordinate_system_code").lower()
        origin = code[:1] if code[:1] in ("1", "2") else self.value("symmetry_space_group_setting")
        # The ICSD marks origin 1 with an S and origin 2 with a Z.
        if suffix := re.search(r"(?i)(?::\s*|\s*\(?origin(?: choice)?\s*|\s+o)([12])\)?$|(?<=[\sa-z])([sz])$", symbol):
            symbol = symbol[: suffix.start()]
            origin = suffix[1] or {"s": "1", "z": "2"}[suffix[2].lower()]
        alpha, _, gamma = cell.angles()
        symbol = re.sub(r"[()]", "", symbol).strip()
        group = gemmi.find_spacegroup_by_name(symbol, alpha, gamma)
        group = group or gemmi.find_spacegroup_by_name(_short_symbol(symbol), alpha, gamma)
        if group is None or symbol == "0":
            raise ValueError(
                f"{self.source} names the space group '{name or number}', which is not known; "
                "write its symbol as in 'F d -3 m :2', or list the symmetry operations"
            )
        if number.isdigit() and int(number) != group.number:
            raise ValueError(
                f"{self.source}: '{name}' is space group {group.number}, not {number}; correct one of them"
            )
        if axes := code.lstrip("12"):
            is_reference = not self.value("space_group_name_h-m_alt", "symmetry_space_group_name_h-m")
            group = self._in_axes(group, axes, symbol, is_open=is_reference or _leaves_axes_open(symbol, group))
        groups = [group]
        if group.ext in ("1", "2"):
            choices = [origin] if origin in ("1", "2") else ["1", "2"]
            groups = [gemmi.find_spacegroup_by_name(f"{group.hm}:{choice}") for choice in choices]
        return {each.xhm(): _matrices(each.operations()) for each in groups}

    def _in_axes(self, group: Any, axes: str, symbol: str, is_open: bool) -> Any:
        """The setting that a coordinate system code names. Unless it `is_open`, the symbol must name the same."""
        settings = {
            each.ext.lower() if each.ext in ("H", "R") else each.qualifier or "abc": each
            for each in gemmi.spacegroup_table_itb()
            if each.number == group.number
        }
        # A group with a single cell for each unique axis has no number in its code.
        coded = settings.get(axes) or settings.get(axes.strip("-123"))
        if coded is None and is_open and len(settings) > 1:
            raise ValueError(
                f"{self.source}: the coordinate system code '{axes}' is not known for space group {group.number}; "
                f"use one of {', '.join(settings)}, give the symbol of the setting, or list the symmetry operations"
            )
        if coded and not is_open and coded.hm != group.hm:
            raise ValueError(
                f"{self.source}: the coordinate system code '{axes}' makes the space group '{coded.hm}', but it is "
                f"named '{symbol}'; correct one of them, or list the symmetry operations"
            )
        return coded or group

    def _labels(self) -> list[str]:
        symbols = self.tags.get("atom_site_type_symbol")
        labels = self.tags.get("atom_site_label")
        if not (symbols or labels):
            raise ValueError(f"{self.source} names no elements; give each site an _atom_site_type_symbol")
        return [symbol or label for symbol, label in zip(symbols or labels, labels or symbols, strict=False)]  # type: ignore[arg-type]


def _short_symbol(symbol: str) -> str:
    """A full Hermann-Mauguin symbol without the axes in front of its planes. A single main axis stays."""
    symbol = symbol.replace("_", "")
    has_main_axis = re.match(r"[A-Za-z]\s*[46]", symbol) and not re.search(r"/[A-Za-z]\s*-?3", symbol)
    main, slash, rest = symbol.partition("/") if has_main_axis else ("", "", symbol)
    return main + slash + re.sub(r"[246][1-5]?/", "", rest)


def _leaves_axes_open(symbol: str, group: Any) -> bool:
    """A number does, and so does the short symbol of a monoclinic group in its standard setting, such as P 21/c."""
    is_short = group.crystal_system_str() == "monoclinic" and symbol.replace(" ", "") != group.hm.replace(" ", "")
    return symbol.isdigit() or (is_short and group.is_reference_setting())


def _repaired(text: str) -> str:
    """Files written by hand lack the block's header, or the quotes around a name with spaces."""
    if start := re.search(r"(?im)^[ \t]*data_", text):
        text = re.sub(r"(?m)^.+", "#", text[: start.start()]) + text[start.start() :]
    else:
        text = f"data_crystal {text}"
    text = re.sub(r"(?im)^([ \t]*data_)[ \t]*$", r"\1crystal", text.translate(str.maketrans("‘’“”", "''\"\"")))
    text = re.sub(r"(?m)^([ \t]*_\S+[ \t]+)([^\s'\"#_;]+(?:[ \t]+[^\s'\"#_][^\s'\"]*)+)[ \t]*$", r"\1'\2'", text)
    return text.encode("ascii", "replace").decode()


def _columns(block: Any) -> dict[str, list[str]]:
    """Each tag's values. A value that is left open, with . or ?, is an empty text."""
    tags = [tag for item in block for tag in ([item.pair[0]] if item.pair else item.loop.tags if item.loop else ())]
    found = {tag[1:].lower().replace(".", "_"): list(map(gemmi.cif.as_string, block.find_values(tag))) for tag in tags}
    repeated = [tag for tag, count in Counter(map(str.lower, tags)).items() if count > 1]
    for tag in filter(re.compile("_(cell_[la]|symmetry_|space_group_)").match, repeated):
        if len({item.pair[1] for item in block if item.pair and item.pair[0].lower() == tag}) > 1:
            raise ValueError(f"{tag} is given twice")
    return {tag: values for tag, values in found.items() if values}


def _matrices(operations: Any) -> np.ndarray:
    return np.array([operation.float_seitz() for operation in operations])


def fits(operations: np.ndarray, cell: Cell) -> bool:
    """Whether the operations keep all lengths and angles."""
    rotations = operations[:, :3, :3]
    metric = cell.array @ cell.array.T
    change = rotations.transpose(0, 2, 1) @ metric @ rotations - metric
    return bool(abs(change / np.outer(cell.lengths(), cell.lengths())).max() < 0.02)
