"""The parameters of those jobs that take more than one section of a case."""

from typing import Any

from ...engine.parameters.base import Model
from ...engine.parameters.phonons import LatticeParameters, PhononParameters
from ..runs import dump
from ..settings import WindowLimits
from ..study import Study
from . import dfpt, espresso


def scf(study: Study) -> dict[str, Any]:
    """The namelists of pw.x for the density."""
    return _with_keys(
        study, espresso.scf_parameters(study.settings.dft, study.valence_bands, len(study.structure.sites))
    )


def nscf(study: Study, last_band: int) -> dict[str, Any]:
    """The namelists of pw.x for the states up to a band."""
    return _with_keys(study, espresso.nscf_parameters(study.settings.dft, last_band))


def phonon_scf(study: Study) -> dict[str, Any]:
    """The namelists of pw.x for the density that ph.x perturbs."""
    spins, valence_bands = dfpt.states_of_ph(study)
    dft = study.settings.dft.model_copy(update={"spin_orbit": spins == 2})
    namelists = dfpt.scf_parameters(dft, valence_bands, len(study.structure.sites))
    # The field of a phonon reaches the images even of a layer that has no dipole. The cut-off replaces any sawtooth.
    cutoff = {} if all(study.structure.pbc) else {"assume_isolated": "2D"}
    left_out = (*espresso.SAWTOOTH_KEYS, "noncolin", "lspinorb")
    own = {key: value for key, value in study.pw_keys.get("SYSTEM", {}).items() if key not in left_out}
    return namelists | {"SYSTEM": namelists["SYSTEM"] | own | cutoff}


def lattice(study: Study) -> dict[str, Any]:
    """The mesh of ph.x, and any measured ε∞."""
    return _phonon_keys(study, LatticeParameters)


def phonons(study: Study) -> dict[str, Any]:
    """The keys of the section that are not about ph.x."""
    return _phonon_keys(study, PhononParameters)


def _phonon_keys(study: Study, model: type[Model]) -> dict[str, Any]:
    assert study.settings.phonons
    return {key: value for key, value in dump(study.settings.phonons).items() if key in model.model_fields}


def _with_keys(study: Study, namelists: dict[str, Any]) -> dict[str, Any]:
    return {name: keys | study.pw_keys.get(name, {}) for name, keys in namelists.items()}


def self_energy(study: Study) -> dict[str, Any]:
    """Either method corrects the bands of the kernel's window."""
    return {"bands": list(study.settings.kernel.bands), **dump(study.settings.quasiparticles, "method")}


def bse(study: Study) -> dict[str, Any]:
    """The momenta have a stage of their own."""
    assert study.settings.bse
    return dump(study.settings.bse, "momenta", "loss")


def kernel(study: Study) -> dict[str, Any]:
    """The kernel either chooses its mesh for the spectrum's lines, is given one, or takes that of pw.x."""
    settings = study.settings
    parameters = dump(settings.kernel, *WindowLimits.model_fields)
    if settings.kernel.mesh_tolerance:
        return parameters | {"broadening_ev": settings.line_width_ev}
    del parameters["most_kpoints"]
    return parameters | ({"kmesh": list(settings.dft.kmesh)} if settings.dft.interpolate else {})
