"""The measured ε that a case names, as an input of its workflow."""

from pathlib import Path

from aiida import orm

from ..calculations.results import table_node
from ..calculations.spectra import total_kick
from ..formats.measured import read_measured
from .settings import Settings


def measured_node(settings: Settings, is_layer: bool) -> orm.ArrayData:
    """The table of the section `measured`. Raises ValueError where it cannot be compared with the case's spectrum."""
    assert settings.measured
    path, thickness_a = Path(settings.measured.file), settings.measured.thickness_a
    if is_layer and thickness_a is None:
        raise ValueError(
            "a layer's measured ε is that of a slab, so give measured.thickness_a: the thickness that the measurement "
            "assumed, which is usually the spacing of the layers in the bulk crystal"
        )
    if thickness_a and not is_layer:
        raise ValueError("measured.thickness_a is for an isolated layer, and this crystal is bulk; remove it")
    if not settings.bse and (settings.experiment or not any(map(total_kick, settings.first_runs().values()))):
        raise ValueError("there is no spectrum to lay `measured` over; add `bse: {}`, or let a kick be the only field")
    energy_ev, epsilon = read_measured(path)
    if energy_ev[0] >= settings.spectrum.max_ev:
        raise ValueError(
            f"{path.name} starts at {energy_ev[0]:.3g} eV, beyond spectrum.max_ev; check its unit, or raise max_ev"
        )
    columns = {"energy_ev": energy_ev, "eps_re": epsilon.real, "eps_im": epsilon.imag}
    return table_node("measured", columns, file=path.name, thickness_a=thickness_a)
