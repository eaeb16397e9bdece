"""The names that pw.x and UPF files give to exchange-correlation functionals."""

import re

from ..errors import UnsupportedSystem

# Other spellings of each functional: by its terms, by Libxc's names, and by indices (I internal, L of Libxc).
_SPELLINGS = {
    "PZ": ("LDA", "SLA PZ", "LDA X LDA C PZ", "XC 001I 001I", "XC 001L 009L"),
    "PW": ("SLA PW", "LDA X LDA C PW", "XC 001I 004I", "XC 001L 012L"),
    "PBE": (
        "SLA PW PBX PBC",
        "SLA PW PBE PBE",
        "GGA X PBE GGA C PBE",
        "XC 001I 004I 003I 004I",
        "XC 000I 000I 101L 130L",
    ),
    "PBESOL": ("SLA PW PSX PSC", "GGA X PBE SOL GGA C PBE SOL", "XC 001I 004I 010I 008I", "XC 000I 000I 116L 133L"),
    "BLYP": ("SLA LYP B88 BLYP",),
    "BP": ("SLA PZ B88 P86",),
    "PW91": ("SLA PW GGX GGC",),
    "REVPBE": ("SLA PW REVX PBC", "SLA PW RPB PBC"),
    "WC": ("SLA PW WCX PBC",),
}
_NAMES = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings}
_EMPTY_TERMS = {"NOX", "NOC", "NOGX", "NOGC", "NONE", "NONLOC"}
_BEYOND_GGA = {
    "a non-local van der Waals functional": r"VDW\w*|VV10|RVV10|BEEF|W3[12]C|WC6",
    "a hybrid functional": r"HF|HSE\w*|PBE0|PB0X|B3LY?P|X3LY?P|GAUP(BE)?|BHA(ND)?HLYP|B86BPBEX|SCAN?0|AH|OEP|KLI|HYB",
    "a meta-GGA": r"TPSS|M06L|TB09|(R2?)?SCAN|META|MGGA|XC( \d{3}[IL]){5}",
}


def normalise(name: str) -> str:
    """One spelling per functional, to compare names by: 'SLA-PW-PBX-PBC' and 'pbe' both give 'PBE'."""
    terms = " ".join(term for term in re.findall(r"[A-Z0-9]+", name.upper()) if term not in _EMPTY_TERMS)
    if terms.startswith("XC "):
        # pw.x 6.7 writes no letters, and all its indices are Libxc's.
        terms = re.sub(r"\b(\d{3})\b", r"\1L", terms)
    # Libxc's names may come in either order.
    terms = re.sub(r"^((?:LDA|GGA) C .*) ((?:LDA|GGA) X\b.*)", r"\2 \1", terms)
    terms = re.sub(r"( 000I)+$", "", terms.replace("000L", "000I"))
    return _NAMES.get(terms, terms)


def check_semilocal(name: str) -> None:
    """Refuse the functionals that no stage can start from."""
    for kind, pattern in _BEYOND_GGA.items():
        if re.search(rf"\b({pattern})\b", normalise(name)):
            raise UnsupportedSystem(
                f"'{name.strip()}' is {kind}, and the engine needs an LDA or GGA ground state. "
                "Use LDA, PBE or PBEsol, with pseudopotentials made for it."
            )
