"""The unit that a column's title names, as in `t_ps`, `Time (sec)`, `E / V nm⁻¹` or `Field [10^8 V/m]`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

TIME = "fs"
FIELD = "V/m"
_ATOMIC = {TIME: "a_u_time", FIELD: "a_u_electric_field"}
_POWER_OF_TEN = r"(?i)(?<![\w.])[x×*]?\s*(?:10\s*(?:\^|\*\*)\s*\{?|1(?:\.0*)?e)([-+]?\d{1,2})\}?"
_SUPERSCRIPTS = str.maketrans("⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "-+0123456789")
# Words that belong to a unit, so that a title with one of them cannot be taken to have none.
_UNIT_WORDS = (
    r"(?i)(?<![^\W\d_])([afpnuµμm]?s|\w*sec(ond)?s?|[kmgtuµμ]?v|\w*volts?|[cnuµμm]m|å|ang\w*|bohr|a\.?u|arb\w*|atomic"
    r"|norm\w*|rel|units?|ha|hartree|ry|e?su|cgs|cycles?|periods?|min)(?![^\W\d_])"
)


@dataclass(frozen=True)
class Unit:
    """`factor` converts to fs or V/m, and is None for a unit that is unknown or ambiguous."""

    text: str
    factor: float | None

    @property
    def is_au(self) -> bool:
        """Whether it is the abbreviation of both atomic and arbitrary units."""
        return bool(re.fullmatch(r"(?i)a[. _]*u\.?", self.text))


def unit_of(title: str, target: str) -> Unit | None:
    """None if the title names no unit. `target` is TIME or FIELD."""
    title = _with_separators(title)
    brackets = [text.strip() for text in re.findall(r"[(\[{]((?:[^()\[\]]|\([^()]*\))*)[)\]}]", title)]
    brackets = [text for text in brackets if text.lower() not in ("", "t", "x", "y", "z", "re", "real")]
    outside = re.sub(r"[(\[].*[)\]]", " ", title).strip()
    endings = [outside[match.end() :] for match in re.finditer(r"[\s_/,:]+", outside)]
    known = [unit for text in brackets if (unit := _unit(text, target)).factor]
    ending = next((unit for text in endings if (unit := _unit(text, target)).factor), None)
    if brackets:
        # A factor outside the brackets may have been applied or may remain to be, and two units may disagree.
        is_clear = len(known) == len(brackets) and not re.search(_POWER_OF_TEN, outside)
        if is_clear and len({f"{unit.factor:.6g}" for unit in (*known, ending) if unit}) == 1:
            return known[0]
        return Unit(brackets[0] if len(brackets) == 1 and not known else title, None)
    if ending:
        rest = outside.removesuffix(ending.text)
        return Unit(title, None) if re.search(_POWER_OF_TEN, rest) else ending
    word = re.search(_UNIT_WORDS, outside) or re.search(_POWER_OF_TEN, outside)
    return _unit(outside[word.start() :], target) if word else None


def units_in(remark: str, target: str) -> Iterator[Unit]:
    """The units that a line of prose declares. One that follows a number, as in "a pulse of 2 ps", is no such."""
    spellings = {
        TIME: r"(?:[fpnuµμ]s|(?:atto|femto|pico|nano)?sec(?:ond)?s?|(?<=[(\[])a?s|(?<=in )a?s|a\.u\.|atomic units?)",
        FIELD: r"(?:[kmg]?v ?/ ?[^\W\d]+|a\.u\.|atomic units?)",
    }
    for match in re.finditer(rf"(?i)(?<![\w/])(?<!\d ){spellings[target]}(?!\w)", remark):
        yield _unit(match[0], target)


def atomic_unit(target: str) -> Unit:
    """Hartree's unit of time or of the field."""
    return _unit("atomic units", target)


def _with_separators(title: str) -> str:
    title = re.sub(r"[⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda match: f"^{match[0].translate(_SUPERSCRIPTS)}", title)
    title = re.sub(r"[$]|\\(mathrm|text|rm)|(?<=[_^])\{([^}]*)\}", lambda match: match[2] or "", title)
    title = re.sub(r"(?i)^(time|delay|t)([afpn]s|au)$", r"\1_\2", title.strip())
    return re.sub(r"(?i)^(e[xyz]?|field)([kmg]?v)(?:per)?([cnu]?m|a)$", r"\1_\2_\3", title)


def _unit(text: str, target: str) -> Unit:
    scale = 1.0
    rest = text.strip()
    if power := re.match(_POWER_OF_TEN, rest):
        scale = 10.0 ** int(power[1])
        rest = rest[power.end() :].strip(" *·×")
    if re.fullmatch(r"(?i)(hartree )?at(omic|\.)[ _]*u(nits?|\.)?", rest) or (
        target == TIME and Unit(rest, None).is_au
    ):
        rest = _ATOMIC[target]
    elif target == TIME:
        rest = rest.lower().rstrip(".")
    else:
        rest = _spelled_for_pint(rest)
    if rest == target:
        return Unit(text, scale)
    # pint evaluates its text, so it gets only names that are multiplied or divided.
    if not re.fullmatch(r"[^\W\d]\w{0,30}([/*][^\W\d]\w{0,30}){0,3}", rest):
        return Unit(text, None)
    try:
        return Unit(text, scale * float(_registry().Quantity(1, rest).m_as(target)))
    except Exception:  # pint's parser fails in many ways.
        return Unit(text, None)


def _spelled_for_pint(text: str) -> str:
    """Empty for mv, which may be MV or mV."""
    if re.fullmatch(r"(?i)(ha|hartree|e_?h) ?/ ?\(?(e[ *·/]*)?(bohr|a_?0)\)?", text):
        return _ATOMIC[FIELD]
    match = re.fullmatch(
        r"(?i)([kmg] |\w*?)(v|volts?)(?:[ _]per[ _]|\s*/\s*|[·*.]?(?=.*-1$)|[ _])([^\W\d]+)(?:\^?-1)?", text
    )
    if match is None:
        return text.replace(" ", "")
    prefix = match[1].strip()
    volt = match[2]
    length = match[3].lower()
    if prefix + volt == "mv":
        return ""
    prefix = prefix if prefix in ("m", "M") else {"g": "G", "t": "T"}.get(prefix.lower(), prefix.lower())
    length = "angstrom" if re.fullmatch(r"a|aa|å|ang\w*|ång\w*", length) else length
    return f"{prefix}{'volt' if len(prefix) > 1 else 'V'}/{length}"


@cache
def _registry() -> Any:
    import pint  # Its tables take a moment to load, and most files are in fs and V/m.

    return pint.UnitRegistry()
