"""Linear spectra, with provenance and without a job. Each `parameters` has the keys of `SpectrumParameters`.

`engine.analysis.spectrum` has the equations for one kick and for the poles of the BSE. A kick along the unit vector d
gives the vector χ(ω) d, so three kicks give the whole tensor:

    ε(ω) = 1 + [χ d₁, χ d₂, χ d₃] [d₁, d₂, d₃]⁻¹

Each bracket is the matrix with these three columns.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import calcfunction

from ..engine import units
from ..engine.analysis import spectrum
from ..engine.analysis.fields import unit_vector
from ..engine.analysis.optics import optical_constants
from ..engine.parameters.fields import Kick
from ..engine.parameters.propagation import SpectrumParameters
from .results import bright_rows, layer_height_a, response, table_node


def total_kick(fields: list[dict[str, Any]]) -> Kick | None:
    """The one kick that the fields add up to, if they do."""
    if any(field["kind"] != "kick" for field in fields):
        return None
    kicks = [Kick.model_validate(field) for field in fields]
    total = np.sum([unit_vector(kick.direction) * kick.strength_v_fs_m for kick in kicks], axis=0)
    strength = float(np.linalg.norm(total))
    if len({kick.time_fs for kick in kicks}) > 1 or not strength:
        return None
    return Kick(direction=tuple(total / strength), strength_v_fs_m=strength, time_fs=kicks[0].time_fs)


@calcfunction
def compute_spectrum(
    trace: orm.ArrayData,
    parameters: orm.Dict,
    excitons: orm.ArrayData | None = None,
    widths: orm.ArrayData | None = None,
) -> orm.ArrayData:
    """Return the dielectric function along the kick of a trace, with the optical constants.

    The result has the columns of `spectrum-LEVEL.csv` as its arrays.

    :param trace: The trace of a run whose only field is a kick.
    :param parameters: The keys `broadening_ev` and `max_ev`, as in a case file's section `spectrum`.
    :param excitons: The output `excitons.LEVEL` of the same kernel, whose patch then smooths the absorption edge.
    :param widths: The output `widths` of a run with phonons, which that patch then needs.
    """
    settings = SpectrumParameters.model_validate(parameters.get_dict())
    kick = _kick_of(trace)
    energy_ev = spectrum.energy_grid(settings)
    epsilon = spectrum.dielectric_function(*response(trace), kick, settings)
    direction = unit_vector(kick.direction)
    epsilon += (_edge_change(excitons, settings, widths) + background_of(trace, settings)) @ direction @ direction
    columns = {"energy_ev": energy_ev, "eps_re": epsilon.real, "eps_im": epsilon.imag}
    columns |= optical_constants(energy_ev, epsilon, layer_height_a(trace))
    attributes = _attributes(trace, settings, _cut_short(trace, settings))
    return table_node("spectrum", columns, direction=list(kick.direction), **attributes)


@calcfunction
def compute_tensor(
    x: orm.ArrayData,
    y: orm.ArrayData,
    z: orm.ArrayData,
    parameters: orm.Dict,
    excitons: orm.ArrayData | None = None,
    widths: orm.ArrayData | None = None,
) -> orm.ArrayData:
    """Return the dielectric tensor, from the traces of three kicks that do not lie in one plane.

    The result has the columns of `tensor-LEVEL.csv` as its arrays.

    :param x: The trace of the first kick. `y` and `z` are those of the other two.
    :param parameters: The keys `broadening_ev` and `max_ev`.
    :param excitons: As for `compute_spectrum`, and so is `widths`.
    """
    settings = SpectrumParameters.model_validate(parameters.get_dict())
    traces = (x, y, z)
    directions = np.array([_kick_of(trace).direction for trace in traces])
    if abs(np.linalg.det(directions)) < 0.01:
        raise ValueError("the three kicks lie in one plane; kick along x, y and z")
    along = [spectrum.kick_susceptibility(*response(trace), _kick_of(trace), settings) for trace in traces]
    epsilon = np.eye(3) + np.stack(along, axis=2) @ np.linalg.inv(directions.T)
    epsilon += _edge_change(excitons, settings, widths)
    warnings = [text for trace in traces for text in _cut_short(trace, settings)]
    return _tensor_node(epsilon, x, settings, warnings[:1])


@calcfunction
def compute_exciton_tensor(
    excitons: orm.ArrayData, parameters: orm.Dict, widths: orm.ArrayData | None = None
) -> orm.ArrayData:
    """Return the dielectric tensor of the equilibrium BSE.

    The result has the columns of `equilibrium-LEVEL.csv` as its arrays.

    :param excitons: A workflow's output `excitons.LEVEL`.
    :param parameters: The keys `broadening_ev` and `max_ev`.
    :param widths: The output `widths` of a run with phonons, which add to the broadening.
    """
    settings = SpectrumParameters.model_validate(parameters.get_dict())
    epsilon = tensor_of_poles(excitons, "pole", settings, widths)
    warnings = []
    if settings.broadening_ev < (resolution := excitons.base.attributes.get("resolution_ev")):
        warnings = [f"The excitons resolve {resolution:g} eV, more than the broadening. Lower bse.resolution_ev."]
    return _tensor_node(epsilon, excitons, settings, warnings)


@calcfunction
def with_exciton_widths(widths: orm.ArrayData, of_excitons: orm.ArrayData, excitons: orm.ArrayData) -> orm.ArrayData:
    """The table `widths`, with a row below the gap for each bright exciton that has a width of its own."""
    table, figures = dict(of_excitons.get_iterarrays()), excitons.base.attributes.all
    temperature_k = of_excitons.base.attributes.get("temperature_k")
    above_gap_ev = table["energy_ev"] - figures["lowest_ev"] - figures["binding_ev"]
    own = (table["temperature_k"] == temperature_k) & bright_rows(table) & (above_gap_ev < 0)
    added = {"above_gap_ev": above_gap_ev[own], "half_width_mev": table["fwhm_mev"][own] / 2}
    columns = {name: np.r_[values, widths.get_array(name)] for name, values in added.items()}
    return table_node("widths", columns, temperature_k=temperature_k)


def tensor_of_poles(
    excitons: orm.ArrayData, poles: str, settings: SpectrumParameters, widths: orm.ArrayData | None
) -> np.ndarray:
    """ε of the list `pole` or `patch_pole`. Each line has the width of the transitions at its energy."""
    figures, energies_ev = excitons.base.attributes.all, excitons.get_array(f"{poles}_energies_ev")
    half_widths_ev: np.ndarray | float = 0.0
    if widths is not None:
        above_gap_ev = energies_ev - (figures["lowest_ev"] + figures["binding_ev"])
        half_widths_mev = np.interp(above_gap_ev, widths.get_array("above_gap_ev"), widths.get_array("half_width_mev"))
        half_widths_ev = half_widths_mev / 1000
    strengths, volume_a3 = excitons.get_array(f"{poles}_strengths"), figures["cell_volume_a3"]
    return spectrum.dielectric_tensor_of_poles(energies_ev, strengths, volume_a3, settings, half_widths_ev)


def smooths_kicks(excitons: Any, propagation: Mapping[str, Any]) -> bool:
    """Whether these excitons have a patch that holds for a propagation's kicks, which it does without dephasing."""
    is_damped = propagation.get("dephasing_fs") or propagation.get("band_dephasing_fs")
    return excitons is not None and "patch_pole_strengths" in excitons.get_arraynames() and not is_damped


def background_of(result: orm.ArrayData, settings: SpectrumParameters) -> np.ndarray:
    """What the transitions outside the window add to the ε tensor of a trace or of some excitons."""
    return spectrum.background_tensor(result.base.attributes.get("background", None), settings)


def _edge_change(excitons: orm.ArrayData | None, settings: SpectrumParameters, widths: Any) -> np.ndarray:
    """What the patch at the band edge adds to the ε tensor of the mesh."""
    if excitons is None or "patch_pole_strengths" not in excitons.get_arraynames():
        return np.zeros((3, 3))
    return tensor_of_poles(excitons, "patch_pole", settings, widths) - np.eye(3)


def _tensor_node(
    epsilon: np.ndarray, source: orm.ArrayData, settings: SpectrumParameters, warnings: list[str]
) -> orm.ArrayData:
    epsilon = epsilon + background_of(source, settings)
    columns = {"energy_ev": spectrum.energy_grid(settings)}
    for row, column in np.ndindex(3, 3):
        name = f"eps_{'xyz'[row]}{'xyz'[column]}"
        values = epsilon[:, row, column]
        columns |= {f"{name}_re": values.real, f"{name}_im": values.imag}
    for index, axis in enumerate("xyz"):
        constants = optical_constants(columns["energy_ev"], epsilon[:, index, index], layer_height_a(source))
        columns |= {f"{axis}_{name}": values for name, values in constants.items()}
    return table_node("tensor", columns, **_attributes(source, settings, warnings))


def _attributes(source: orm.ArrayData, settings: SpectrumParameters, warnings: list[str]) -> dict[str, Any]:
    return {"level": source.base.attributes.get("level"), "warnings": warnings, **settings.model_dump()}


def _kick_of(trace: orm.ArrayData) -> Kick:
    if kick := total_kick(trace.base.attributes.get("fields")):
        return kick
    raise ValueError("a spectrum needs the trace of a kick with no other field; propagate such a run first")


def _cut_short(trace: orm.ArrayData, settings: SpectrumParameters) -> list[str]:
    """A warning if the broadened |P| ends above 1 % of its peak. Dephasing may have damped it in time."""
    time_fs, polarization, _ = response(trace)
    since_kick = time_fs - _kick_of(trace).time_fs
    size = np.linalg.norm(polarization, axis=1)
    damping = np.exp(-settings.broadening_ev * since_kick[-1] / units.HBAR_EV_FS)
    tail = size[since_kick > 0.9 * since_kick[-1]].max() * damping
    return [too_short(settings.broadening_ev)] if tail > 0.01 * size.max() else []


def too_short(broadening_ev: float) -> str:
    """The warning for a run that ends before the broadening has damped it."""
    return (
        f"The run ends too soon for a broadening of {broadening_ev:g} eV, so the spectrum has ripples. "
        f"Let it last {spectrum.shortest_duration_fs(broadening_ev):.0f} fs after the kick, or raise broadening_ev."
    )
