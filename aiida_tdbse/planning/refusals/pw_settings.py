"""The settings of a user's own pw.x job that change its Hamiltonian or its occupations.

`engine.espresso.data_file` refuses the same in a save folder. docs/starting-points.md lists them all.
"""

from collections.abc import Mapping
from typing import Any

from aiida import orm

from ...calculations.starting_points import crystal_of
from ...engine.errors import as_value_error
from ...engine.espresso import data_file
from ...engine.espresso.functionals import check_semilocal, normalise
from ...engine.espresso.isolation import suits_cutoff
from ...engine.states import xc

# What the engine lacks, with the keys that switch it on unless they are zero, false or 'none'.
UNSUPPORTED = {
    "magnetism": ("tot_magnetization", "constrained_magnetization", "b_field"),
    "DFT+U": ("lda_plus_u", "hubbard_u", "hubbard_v", "dmft"),
    "a modified kinetic energy": ("qcutz",),
    "a self-interaction correction or a scissor": ("sic_gamma", "sci_vb", "sci_cb"),
    "a self-consistent van der Waals potential": ("ts_vdw", "mbd_vdw"),
    "a static electric field": ("lelfield",),
    "a charged cell": ("tot_charge", "gate", "lfcp", "lgcscf"),
    "a RISM solvent": ("trism",),
    "photoexcited carriers": ("twochem",),
    "projectors on the real-space grid": ("real_space",),
}
# What pw.x takes for the strength of `tefield`, if `eamp` is not given.
DEFAULT_EAMP = 0.001


def flat(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of all namelists in lower case. No two namelists share one."""
    return {key.lower(): value for namelist in parameters.values() for key, value in namelist.items()}


@as_value_error()
def check_settings(keys: Mapping[str, Any], structure: orm.StructureData, functional: str, with_g0w0: bool) -> None:
    """`keys` are those of `flat`, and `functional` is that of the pseudopotentials. Raises ValueError."""
    if keys.get("nspin", 1) == 2 or (keys.get("noncolin") and keys.get("starting_magnetization")):
        raise ValueError(
            "magnetic crystals are not supported; "
            "remove `nspin` and `starting_magnetization` from the parameters of pw.x"
        )
    if bool(keys.get("noncolin")) != bool(keys.get("lspinorb")) or keys.get("nspin") == 4:
        raise ValueError("for spinors, set both `noncolin` and `lspinorb` in the parameters of pw.x, and no `nspin`")
    found = {
        key: feature for feature, own in UNSUPPORTED.items() for key in own if keys.get(key) and keys[key] != "none"
    }
    boundary = str(keys.get("assume_isolated", "none")).lower()
    if boundary not in data_file.BOUNDARIES:
        found["assume_isolated"] = f"the boundary '{keys['assume_isolated']}'"
    if data_file.is_self_consistent_dispersion(str(keys.get("vdw_corr", ""))):
        found["vdw_corr"] = "a self-consistent van der Waals potential"
    if keys.get("tefield") and keys.get("eamp", DEFAULT_EAMP):
        found["tefield"] = "a static electric field (`dipfield` alone needs `eamp = 0`)"
    if keys.get("occupations") == "from_input":
        found["occupations"] = "occupations from its input"
    for key, feature in found.items():
        raise ValueError(f"pw.x is set to use {feature}, which is not supported; remove `{key}` from its parameters")
    if hasattr(structure, "hubbard"):
        raise ValueError("the structure has Hubbard terms, and DFT+U is not supported; give a plain StructureData")
    if boundary == "2d" and not suits_cutoff(crystal_of(structure).cell):
        raise ValueError(data_file.MISPLACED_CUTOFF)
    (xc.check_supported if with_g0w0 else check_semilocal)(keys.get("input_dft", functional))


def check_alike(stages: Mapping[str, Mapping[str, Any]], functional: str) -> None:
    """An nscf makes the potential anew from the scf's density, by its own keys. Raises ValueError where they differ."""

    def potential(keys: Mapping[str, Any]) -> dict[str, Any]:
        return {
            "input_dft": normalise(keys.get("input_dft", functional)),
            "assume_isolated": str(keys.get("assume_isolated")).lower() == "2d",
            "dipfield": bool(keys.get("tefield") and keys.get("dipfield")),
        }

    potentials = [potential(keys) for keys in stages.values()]
    for key in potential({}):
        if len({each[key] for each in potentials}) > 1:
            raise ValueError(f"the stages {' and '.join(stages)} of pw.x differ in `{key}`; give them all the same")


@as_value_error()
def check_occupations(bands: orm.BandsData, valence_bands: int) -> None:
    """A smearing must have left the bands of a finished scf full or empty. Raises ValueError."""
    if {"occupations", "weights"} <= set(bands.get_arraynames()):
        data_file.require_full_bands(bands.get_array("occupations"), bands.get_array("weights"), valence_bands)
