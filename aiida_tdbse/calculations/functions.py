"""Results that follow from small outputs, with provenance and without a job."""

from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import calcfunction

from ..engine.parameters.fields import Kick
from ..engine.parameters.stages import Scissor, SpectrumParameters
from ..engine.spectrum import dielectric_function, energy_grid


def total_kick(fields: list[dict[str, Any]]) -> Kick | None:
    """The one kick that the fields add up to, if they do."""
    if any(field["kind"] != "kick" for field in fields):
        return None
    kicks = [Kick.model_validate(field) for field in fields]
    total = np.sum([np.divide(k.direction, np.linalg.norm(k.direction)) * k.strength_v_fs_m for k in kicks], axis=0)
    strength = float(np.linalg.norm(total))
    if len({kick.time_fs for kick in kicks}) > 1 or not strength:
        return None
    return Kick(direction=tuple(total / strength), strength_v_fs_m=strength, time_fs=kicks[0].time_fs)


@calcfunction
def compute_spectrum(trace: orm.ArrayData, parameters: orm.Dict) -> orm.ArrayData:
    """The dielectric function along the kick of a trace. `parameters` has the keys of `SpectrumParameters`."""
    settings = SpectrumParameters.model_validate(parameters.get_dict())
    kick = total_kick(trace.base.attributes.get("fields"))
    if kick is None:
        raise ValueError("a spectrum needs the trace of a kick with no other field; propagate such a run first")
    time, polarization, current = (trace.get_array(name) for name in ("time_fs", "polarization_c_m2", "current_a_m2"))
    epsilon = dielectric_function(time, polarization, current, kick, settings)
    spectrum = orm.ArrayData({"energy_ev": energy_grid(settings), "eps_re": epsilon.real, "eps_im": epsilon.imag})
    spectrum.base.attributes.set_many(
        {
            "units": {"energy_ev": "eV", "eps_re": "1", "eps_im": "1"},
            "level": trace.base.attributes.get("level"),
            "direction": list(kick.direction),
            **settings.model_dump(),
        }
    )
    return spectrum


@calcfunction
def apply_scissor(bands: orm.BandsData, scissor: orm.Dict) -> orm.BandsData:
    """The band table of a kernel, with the quasiparticle energies of a scissor."""
    rule = Scissor.model_validate(scissor.get_dict())
    ks_kn = bands.get_array("ks_ev")
    empty_n = bands.get_array("band_numbers") > bands.base.attributes.get("valence_bands")
    bottom = ks_kn[:, empty_n].min()
    conduction_kn = bottom + rule.scissor_ev + rule.conduction_stretch * (ks_kn - bottom)
    table = bands.clone()
    table.set_bands(np.where(empty_n, conduction_kn, rule.valence_stretch * ks_kn), units="eV")
    return table
