"""Pseudopotential files in the Unified Pseudopotential Format, versions 1 and 2.

Many are not well-formed XML, so sections are found by their tags and no XML parser is used.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..errors import CorruptFile, UnsupportedSystem
from ..units import HARTREE_RY
from . import functionals

Kind = Literal["norm-conserving", "ultrasoft", "PAW"]

_KINDS: dict[str, Kind] = {
    "NC": "norm-conserving",
    "SL": "norm-conserving",  # has the semilocal form beside the projectors
    "1/R": "norm-conserving",  # a bare nucleus, with no projectors
    "US": "ultrasoft",
    "USPP": "ultrasoft",
    "PAW": "PAW",
}
_ATTRIBUTES = r"""(?:[^>"']|"[^"]*"|'[^']*')*"""
_UNNAMED = "The pseudopotential"
# In bohr. The radial integrals of the local potential end here, as they do in pw.x, which calls this radius `rcut`.
LOCAL_RADIUS = 10.0


@dataclass(frozen=True)
class UpfHeader:
    """What a file says about itself. Compare `functional` through `functionals.normalise`."""

    element: str
    kind: Kind
    functional: str
    valence_electrons: float
    has_spin_orbit: bool
    projector_count: int


@dataclass(frozen=True, eq=False)
class NonLocalPart:
    """The projectors of one species, on a radial grid in bohr.

        V_nl = Σ_pp′m |β_p Y_lm⟩ D_pp′ ⟨β_p′ Y_lm|

    `r_beta_pr` is r β_p(r) as [projector, radius], `l_p` has the angular momenta, and `coupling_pp` is D, scaled so
    that V_nl is in Ha. A radial integral is ∫g dr = Σ_r weights_r g(radii_r). `states.projectors` takes V_nl to plane
    waves.
    """

    radii_r: np.ndarray
    weights_r: np.ndarray
    r_beta_pr: np.ndarray
    l_p: np.ndarray
    coupling_pp: np.ndarray
    j_p: np.ndarray | None = None  # each projector's total angular momentum, with spin-orbit coupling


@dataclass(frozen=True, eq=False)
class LocalPart:
    """The local potential of one species in Ha, and its model core in electrons per bohr³, on a radial grid in bohr.

    Far out the potential is −`charge`/r. A radial integral is ∫g dr = Σ_r weights_r g(radii_r).
    """

    radii_r: np.ndarray
    weights_r: np.ndarray
    potential_r: np.ndarray
    core_density_r: np.ndarray
    charge: float


def read_header(text: str, name: str = _UNNAMED) -> UpfHeader:
    """The header of a UPF file of any kind. `name` goes into the messages."""
    with _reading(name):
        return _header(_without_prose(text), name)


def require_supported(header: UpfHeader, name: str) -> None:
    """Refuse what no stage can use. A fully relativistic file passes: it is averaged over j, as in pw.x."""
    if header.kind != "norm-conserving":
        raise UnsupportedSystem(
            f"{name} is {'a PAW dataset' if header.kind == 'PAW' else 'an ultrasoft pseudopotential'}, and the engine "
            "has no augmentation charges. Use norm-conserving pseudopotentials, such as PseudoDojo's or SG15."
        )
    try:
        functionals.check_semilocal(header.functional)
    except UnsupportedSystem as error:
        raise UnsupportedSystem(f"{name}: {error}") from None


def read_projectors(text: str, name: str = _UNNAMED, spin_orbit: bool = False) -> NonLocalPart:
    """The non-local part of a norm-conserving file, as pw.x uses it with or without spin-orbit coupling."""
    text = _without_prose(text)
    with _reading(name):
        header = _header(text, name)
        count = header.projector_count
        if count == 0:
            return NonLocalPart(np.empty(0), np.empty(0), np.empty((0, 0)), np.empty(0, int), np.empty((0, 0)))

        version_1 = _is_version_1(text)
        channels, coupling_pp = _nonlocal_v1(text, count) if version_1 else _nonlocal_v2(text, count)
        radii_r, steps_r = _numbers(_body(text, "PP_R")), _numbers(_body(text, "PP_RAB"))
        points = max(extent for _, extent, _ in channels)
        if len(channels) != count or points > min(len(radii_r), len(steps_r)):
            raise ValueError("its projectors do not fit its header and mesh")
        l_p = np.array([l for l, _, _ in channels])
        r_beta_pr = np.array([np.pad(values_r, (0, points))[:points] for _, _, values_r in channels])
        j_p = None
        if header.has_spin_orbit:
            j_p = _total_momenta_v1(text, count) if version_1 else _total_momenta_v2(text)
            if len(j_p) != count:
                raise ValueError("it does not give j for each projector")
            if not spin_orbit:
                r_beta_pr, l_p, coupling_pp = _average_over_j(r_beta_pr, l_p, j_p, coupling_pp, name)
                j_p = None
        return NonLocalPart(radii_r[:points], _simpson(steps_r[:points]), r_beta_pr, l_p, coupling_pp / HARTREE_RY, j_p)


def read_local(text: str, name: str = _UNNAMED) -> LocalPart:
    """The local part of a file, out to the radius where pw.x ends its integrals."""
    text = _without_prose(text)
    with _reading(name):
        radii_r, steps_r = _numbers(_body(text, "PP_R")), _numbers(_body(text, "PP_RAB"))
        charge = _header(text, name).valence_electrons
        points = int((radii_r <= LOCAL_RADIUS).sum())
        points = min(points + 1, len(radii_r))
        inner = slice(points - 1 + points % 2)
        # A bare nucleus has no table.
        potential_r = -charge / np.maximum(radii_r, 1e-12)
        if table := re.search(rf"<PP_LOCAL(?=[\s>]){_ATTRIBUTES}>\s*([^<\s][^<]*)</PP_LOCAL", text):
            potential_r = _numbers(table[1], len(radii_r)) / HARTREE_RY
        core_r = _numbers(_body(text, "PP_NLCC"), len(radii_r)) if "<PP_NLCC" in text else 0 * radii_r
        return LocalPart(radii_r[inner], _simpson(steps_r[inner]), potential_r[inner], core_r[inner], charge)


def read_atomic_density(text: str, name: str = _UNNAMED) -> tuple[np.ndarray, np.ndarray]:
    """The radii, and 4πr² times the free atom's valence density."""
    text = _without_prose(text)
    with _reading(name):
        radii_r = _numbers(_body(text, "PP_R"))
        return radii_r, _numbers(_body(text, "PP_RHOATOM"), len(radii_r))


def read_orbitals(text: str, name: str = _UNNAMED) -> list[tuple[int, float, np.ndarray]]:
    """The l, occupation and r times the radial function of each orbital that a file of version 2 lists."""
    text = _without_prose(text)
    with _reading(name):
        listed = _sections(text, r"PP_CHI\.\d+") if "<PP_CHI." in text else []
        return [(int(fields["l"]), _number(fields.get("occupation", "0")), _numbers(body)) for fields, body in listed]


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise CorruptFile(f"{name} is truncated or damaged ({cause}). Get the UPF file again.") from error


def _header(text: str, name: str) -> UpfHeader:
    if not text.strip():
        raise ValueError("it is empty")
    if not re.search("<UPF|<PP_", text):
        raise UnsupportedSystem(
            f"{name} is not a UPF file of version 1 or 2. Get it in that format, or convert it with upfconv.x."
        )
    return _header_v1(text) if _is_version_1(text) else _header_v2(text)


def _is_version_1(text: str) -> bool:
    return not _attributes(text, "PP_HEADER")[0]


def _header_v1(text: str) -> UpfHeader:
    lines = [line for line in _body(text, "PP_HEADER").splitlines() if line.strip()]
    words = [line.split() for line in lines]
    count = int(words[10][1])
    return UpfHeader(
        element=words[1][0].capitalize(),
        kind=_kind(words[2][0]),
        functional=" ".join(lines[4][:20].split()),  # a fixed-width field, followed by a comment
        valence_electrons=_number(words[5][0]),
        # ld1.x also writes this section for scalar files, with j = 0.
        has_spin_orbit="<PP_ADDINFO" in text and bool(_total_momenta_v1(text, count).any()),
        projector_count=count,
    )


def _header_v2(text: str) -> UpfHeader:
    fields = _attributes(text, "PP_HEADER")[0]

    def flag(key: str) -> bool:
        return fields.get(key, "").strip(".").upper().startswith("T")

    return UpfHeader(
        element=fields["element"].capitalize(),
        kind="PAW" if flag("is_paw") else "ultrasoft" if flag("is_ultrasoft") else _kind(fields["pseudo_type"]),
        functional=" ".join(fields["functional"].split()),
        valence_electrons=_number(fields["z_valence"]),
        has_spin_orbit=flag("has_so"),
        projector_count=0 if flag("is_coulomb") else int(fields["number_of_proj"]),
    )


def _kind(label: str) -> Kind:
    if label.upper() not in _KINDS:
        raise ValueError(f"'{label}' is no type of pseudopotential")
    return _KINDS[label.upper()]


def _nonlocal_v1(text: str, count: int) -> tuple[list[tuple[int, int, np.ndarray]], np.ndarray]:
    """Each projector's l, extent on the mesh and rβ; and D in Ry."""
    channels = []
    for _, body in _sections(text, "PP_BETA"):
        title, size, values = body.strip().split("\n", 2)
        extent = int(size.split()[0])
        # Radii and a label may follow the values.
        channels.append((int(title.split()[1]), extent, _numbers(" ".join(values.split()[:extent]), extent)))

    size, *entries = _body(text, "PP_DIJ").strip().splitlines()
    coupling_pp = np.zeros((count, count))
    for entry in range(int(size.split()[0])):
        row, column, value = entries[entry].split()[:3]
        coupling_pp[int(row) - 1, int(column) - 1] = coupling_pp[int(column) - 1, int(row) - 1] = _number(value)
    return channels, coupling_pp


def _nonlocal_v2(text: str, count: int) -> tuple[list[tuple[int, int, np.ndarray]], np.ndarray]:
    """Each projector's l, extent on the mesh and rβ; and D in Ry."""
    channels = []
    for fields, body in _sections(text, r"PP_BETA\.\d+"):
        values_r = _numbers(body)
        extent = int(fields.get("cutoff_radius_index", 0)) or len(values_r)
        if extent > len(values_r):
            raise ValueError("a projector ends before its cut-off radius")
        channels.append((int(fields["angular_momentum"]), extent, values_r))
    return channels, _numbers(_body(text, "PP_DIJ"), count**2).reshape(count, count)


def _total_momenta_v1(text: str, count: int) -> np.ndarray:
    # The orbitals come first, then "l j" of each projector, then one line on the mesh.
    lines = _body(text, "PP_ADDINFO").strip().splitlines()[-1 - count : -1]
    return np.array([_number(line.split()[1]) for line in lines])


def _total_momenta_v2(text: str) -> np.ndarray:
    return np.array([_number(fields["jjj"]) for fields in _attributes(text, r"PP_RELBETA\.\d+")])


def _average_over_j(
    r_beta_pr: np.ndarray, l_p: np.ndarray, j_p: np.ndarray, coupling_pp: np.ndarray, name: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Merge neighbours with j = l ± ½ by pw.x's rule: the wavefunctions belong to that Hamiltonian.

    Each j has the share w_j = (2j + 1)/(4l + 2) of the states, and the merged strength and projector are

        D = Σ_j w_j D_j        β = Σ_j w_j √(D_j/D) β_j
    """
    refusal = UnsupportedSystem(
        f"The projectors of {name} cannot be averaged over j, as pw.x does without spin-orbit coupling. "
        "Use the scalar-relativistic version of the file, or set dft.spin_orbit to true."
    )
    strength_p = np.diag(coupling_pp)
    if not np.allclose(coupling_pp, np.diag(strength_p)):
        raise refusal
    merged = []
    first = 0
    while first < len(l_p):
        l = l_p[first]
        pair = slice(first, first + (2 if l else 1))
        weight_j = (2 * j_p[pair] + 1) / (4 * l + 2)
        strength = weight_j @ strength_p[pair]
        if not np.isclose(weight_j.sum(), 1) or (l_p[pair] != l).any() or (strength_p[pair] * strength <= 0).any():
            raise refusal
        merged.append((weight_j * np.sqrt(strength_p[pair] / strength) @ r_beta_pr[pair], l, strength))
        first = pair.stop
    functions, momenta, strengths = zip(*merged, strict=True)
    return np.array(functions), np.array(momenta), np.diag(strengths)


def _simpson(steps_r: np.ndarray) -> np.ndarray:
    """Weights of Simpson's rule from dr/di. A last, unpaired point is dropped: the projectors vanish there."""
    odd = len(steps_r) - 1 + len(steps_r) % 2
    rule_r = np.zeros(len(steps_r))
    rule_r[0 : odd - 1 : 2] += 1
    rule_r[1:odd:2] += 4
    rule_r[2:odd:2] += 1
    return rule_r * steps_r / 3


def _without_prose(text: str) -> str:
    """Empty the free text, which may quote tags."""
    return re.sub(r"<PP_INFO\b.*?</PP_INFO\s*>|<!--.*?-->", "<PP_INFO/>", text, flags=re.DOTALL)


def _fields(attributes: str) -> dict[str, str]:
    pairs = re.findall(r"""([\w.]+)\s*=\s*(["'])(.*?)\2""", attributes, flags=re.DOTALL)
    return {key.lower(): value.strip() for key, _, value in pairs}


def _attributes(text: str, tag: str) -> list[dict[str, str]]:
    found = re.findall(rf"<{tag}(?=[\s/>])({_ATTRIBUTES})>", text)
    if not found:
        raise ValueError(f"it has no complete {_plain(tag)}")
    return [_fields(attributes) for attributes in found]


def _sections(text: str, tag: str) -> list[tuple[dict[str, str], str]]:
    found = re.findall(rf"<{tag}(?=[\s>])({_ATTRIBUTES})>([^<]*)</{tag}\s*>", text)
    if not found:
        raise ValueError(f"it has no complete {_plain(tag)}")
    return [(_fields(attributes), body) for attributes, body in found]


def _body(text: str, tag: str) -> str:
    return _sections(text, tag)[0][1]


def _plain(tag: str) -> str:
    return tag.partition("\\")[0]


def _number(word: str) -> float:
    return float(_numbers(word, 1)[0])


def _numbers(text: str, count: int | None = None) -> np.ndarray:
    """Reals as Fortran writes them: also 1.0D-3, and 1.0-100, whose exponent has pushed out the E."""
    try:
        values = np.array(text.split(), float)
    except ValueError:
        repaired = re.sub(r"(?<=\d)(?=[+-]\d{3}(?!\S))|[dD]", "E", text.replace(",", " "))
        values = np.array(repaired.split(), float)
    if count not in (None, len(values)):
        raise ValueError(f"it has {len(values)} numbers in place of {count}")
    if not np.isfinite(values).all():
        raise ValueError("it has numbers that are not finite")
    return values
