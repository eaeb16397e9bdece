"""The public calcfunctions of experiments, which work on any trace. The others stand in their experiment's module."""

from typing import Literal

from aiida import orm
from aiida.engine import calcfunction
from pydantic import Field

from ..engine.analysis.optics import emission_spectrum
from ..engine.parameters.base import Count, Model
from ..released import moved_names
from .results import layer_height_a, response, table_node

__getattr__ = moved_names(__name__)


class HighHarmonicsParameters(Model):
    """How the current of a strongly driven run becomes an emission spectrum."""

    max_order: Count = Field(default=15, description="End of the spectrum, in photons of the first field.")
    window: Literal["hann", "blackman"] = Field(default="blackman", description="Weight on j(t) over the whole run.")


@calcfunction
def compute_emission(trace: orm.ArrayData, parameters: orm.Dict) -> orm.ArrayData:
    """Return the power spectrum of the current, which shows the high harmonics.

    The result has the columns of `emission-LEVEL.csv` as its arrays. For a layer, the current is per width.

    :param trace: The trace of a run whose first field has a `photon_ev`.
    :param parameters: The keys of a case file's section `high_harmonics`.
    """
    settings, height_a = HighHarmonicsParameters.model_validate(parameters.get_dict()), layer_height_a(trace)
    time_fs, _, current = response(trace)
    energy_ev, power = emission_spectrum(time_fs, current * (height_a * 1e-10 if height_a else 1), settings.window)
    order, unit = energy_ev / trace.base.attributes.get("first_field")["photon_ev"], "c2_m2" if height_a else "c2_m4"
    kept, warnings = order <= settings.max_order + 0.5, []
    if kept.all():
        warnings.append(f"The samples of j(t) resolve harmonics only up to order {order[-1]:.0f}. Widen kernel.bands.")
    columns = {"energy_ev": energy_ev, "order": order, f"power_{unit}": power.sum(axis=1)}
    columns |= {f"power_{axis}_{unit}": values for axis, values in zip("xyz", power.T, strict=True)}
    columns = {name: values[kept] for name, values in columns.items()}
    return table_node("emission", columns, level=trace.base.attributes.get("level"), warnings=warnings)
