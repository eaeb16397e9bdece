"""Warnings about the length of a run.

After a kick, the broadening η and the dephasing time T₂ damp the polarization as exp(−(η/ħ + 1/T₂) t). A run that ends
before this has fallen to 1 % leaves ripples in the spectrum.
"""

import numpy as np

from ...calculations.spectra import too_short
from ...engine import units
from ...engine.analysis.fields import Drive
from ...engine.analysis.spectrum import shortest_duration_fs
from ..runs import parsed
from ..settings import Settings


def about_duration(settings: Settings) -> list[str]:
    """Warnings about runs that are too short for their fields or their broadening."""
    parameters = settings.propagation
    broadening_ev = settings.spectrum.broadening_ev
    found: list[str] = []
    damping_ev = broadening_ev + units.HBAR_EV_FS / (parameters.dephasing_fs or np.inf)
    runs = list(settings.first_runs().values())
    # The ends of a sweep show what is wrong with it.
    for fields in runs[:1] + runs[1:][-1:]:
        drive = Drive(parsed(fields), parameters.duration_fs)
        found += drive.warnings()
        if any(parameters.duration_fs - kick.time_fs < shortest_duration_fs(damping_ev) for kick in drive.kicks):
            found.append(too_short(broadening_ev))
    return list(dict.fromkeys(found))
