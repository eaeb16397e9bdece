"""A measured table of ε, or of n and k, against the photon energy or the wavelength.

    ε = (n + ik)²        E = hc/λ

n is the refractive index and k the extinction coefficient. Fields go as exp(−iωt), so absorption makes k and Im ε
positive. E is the energy of a photon whose wavelength in vacuum is λ.
"""

import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..engine.parameters.fields import PHOTON_EV_NM
from .tables import parse_table, plain
from .text import as_typed, read_text
from .yaml_text import parse_yaml

LIGHT_NM_THZ = 299_792.458
_EPSILON = r"(eps|epsilon|varepsilon|e|ε|permittivity|dielectric(constant|function))"
_PARTS = {
    "real": rf"{_EPSILON}r?(1|re|real(part)?)|{_EPSILON}r|(re|real(part(of)?)?){_EPSILON}",
    "imaginary": rf"{_EPSILON}r?(2|im|imag|imaginary(part)?)|{_EPSILON}i|(im|imag|imaginary(part(of)?)?){_EPSILON}",
    "n": r"n|n(re|real)|(re|real)n|(refractive)?index(ofrefraction)?n?",
    "k": r"k|κ|kappa|n(im|imag)|(im|imag)n|extinction(coefficient)?k?",
}
_ENERGY = r"(photon|photonenergy|energy|e|hv|hν|hw|ħω|omega)"
_WAVELENGTH = r"(wavelength|wl|lambda|λ)"
# The title of the first column → the photon energies in eV.
_AXES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    rf"{_ENERGY}?(in)?ev": lambda ev: ev,
    rf"{_ENERGY}?(in)?mev": lambda mev: mev / 1000,
    rf"{_WAVELENGTH}?(in)?nm": lambda nm: PHOTON_EV_NM / nm,
    # The files of refractiveindex.info call their micrometres `wl`.
    rf"{_WAVELENGTH}?(in)?(um|µm|μm|microns?)|wl": lambda um: PHOTON_EV_NM / 1000 / um,
    rf"{_WAVELENGTH}(in)?(a|å|angstroms?)": lambda angstrom: PHOTON_EV_NM * 10 / angstrom,
    r"(wavenumber)?(in)?(cm1|1cm|percm)": lambda per_cm: PHOTON_EV_NM * 1e-7 * per_cm,
    r"(frequency|freq|f|ν)?(in)?thz": lambda thz: PHOTON_EV_NM * thz / LIGHT_NM_THZ,
}
# Ellipsometers end a table with rows of statistics, each under a heading like these.
_FOOTER = r"(?im)^[#%!/ \t]*(minima|maxima|min|max|minimum|maximum|means?|averages?|statistics)[ \t]*:?[ \t]*$"
# A column with one of these words after the name of a part holds something else than that part.
_NO_PART = r"(?i)err|std|sigma|σ|uncert|dev|delta|±|resid|1/|-1"
# Two rows of one energy may differ by this share of the largest value, as where the ranges of two detectors meet.
LARGEST_MISMATCH = 0.1
_EXAMPLES = "`energy_ev,eps_re,eps_im` or `wavelength_nm,n,k`"


def read_measured(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Rising photon energies in eV, and the complex ε at each. Raises ValueError."""
    curves = {
        name: curve
        for block in _tables(read_text(path), path.name)
        for name, curve in _curves(block, path.name).items()
    }
    first, second = ("real", "imaginary") if "real" in curves and "imaginary" in curves else ("n", "k")
    if first not in curves or second not in curves:
        raise ValueError(f"{path.name} needs both parts of ε, or both n and k; title its columns {_EXAMPLES}")
    energy_ev, real = curves[first]
    other_ev, imaginary = curves[second]
    shared = (energy_ev >= other_ev[0]) & (energy_ev <= other_ev[-1])
    if not shared.any():
        raise ValueError(f"{path.name} gives n and k in ranges that do not overlap; give both at each wavelength")
    if -imaginary.min() > max(imaginary.max(), 0):
        raise ValueError(f"{path.name} has a negative absorption; change the sign of its imaginary part or of k")
    values = (real + 1j * np.interp(energy_ev, other_ev, imaginary))[shared]
    return energy_ev[shared], values if first == "real" else values**2


def _tables(text: str, source: str) -> list[str]:
    """The text of each table in a file. refractiveindex.info may have one for n and another for k."""
    if not re.search(r"(?m)^DATA:\s*\n(\s*#.*\n)*\s*- ", text):
        first_row = re.search(r"(?m)^[ \t\"]*[-+]?[.,]?\d", text)
        footer = re.compile(_FOOTER).search(text, first_row.start() if first_row else len(text))
        return re.split(r"\n(?=wl[,;\t ]+k\s*\n)", text[: footer.start() if footer else None])
    # The other sections hold free text, which need not be valid YAML.
    section = re.search(r"(?ms)^DATA:.*?(?=^[A-Za-z_]+:|\Z)", as_typed(text))
    tables = []
    for entry in parse_yaml(section[0] if section else text, source)["DATA"]:
        kind = str(entry.get("type", "")).strip() if isinstance(entry, dict) else ""
        if kind not in ("tabulated nk", "tabulated n", "tabulated k") or "data" not in entry:
            raise ValueError(
                f"{source} has DATA of the type '{kind}', and only tabulated n and k can be read; "
                "take the CSV file that refractiveindex.info makes of it"
            )
        tables.append(f"wavelength_um {' '.join(kind.split()[1])}\n{entry['data']}")
    return tables


def _spelled(title: str) -> str:
    """The plain form of a title, with 1 and 2 for one prime and for two."""
    title = unicodedata.normalize("NFKC", title.replace("´", "'"))
    return plain(re.sub("['′’`]", "1", re.sub("['′’`]{2}|[\"”]", "2", title)))


def _columns_of(pattern: str, titles: list[str]) -> list[int]:
    """By their whole titles or else by the first word, as in `e1 Gen-Osc` and `n (ordinary)`."""
    words = [re.split(r"[\s,(\[]", title.strip())[0] * (not re.search(_NO_PART, title)) for title in titles]
    ways = (
        [index for index, name in enumerate(names) if re.fullmatch(pattern, _spelled(name))]
        for names in (titles, words)
    )
    return next(filter(None, ways), [])


def _curves(text: str, source: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each of `_PARTS` that the table has, with its rising energies."""
    table = parse_table(text, source)
    axes = [
        (column, to_ev)
        for column, name in enumerate(table.names)
        for axis, to_ev in _AXES.items()
        if re.fullmatch(axis, name)
    ]
    if not axes:
        raise ValueError(f"{source} has no energies or wavelengths with a unit; title its columns {_EXAMPLES}")
    column, to_ev = axes[0]
    if (table.rows[:, column] < 0).any() or not table.rows[:, column].any():
        raise ValueError(f"{source} has a {table.titles[column]} that is not positive; correct it")
    rows = table.rows[table.rows[:, column] > 0]
    energy_ev = to_ev(rows[:, column])
    if table.names[column] == "wl" and rows[:, column].min() > 100:
        raise ValueError(f"{source}: `wl` means micrometres, but these look like nm; call the column wavelength_nm")
    order = np.argsort(energy_ev, kind="stable")
    curves = {}
    for part, pattern in _PARTS.items():
        columns = _columns_of(pattern, table.titles)
        if len(columns) > 1:
            raise ValueError(f"{source} has several columns like {table.titles[columns[0]]}; keep one")
        if columns:
            values = rows[order, columns[0]]
            curves[part] = energy_ev[order], values
            differs = (np.diff(energy_ev[order]) == 0) & (abs(np.diff(values)) > LARGEST_MISMATCH * abs(values).max())
            # Neighbouring rows may only seem to have one energy, because it was rounded.
            if len(repeated := np.flatnonzero(differs & (abs(np.diff(order)) > 1))):
                raise ValueError(
                    f"{source} has rows with other values for the same {table.titles[column]} of "
                    f"{rows[order[repeated[0]], column]:g}; keep one measurement, and remove any rows of statistics"
                )
    return curves
