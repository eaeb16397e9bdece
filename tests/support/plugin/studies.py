"""Cases of tiny silicon, resolved as they are before pw.x starts."""

from aiida import orm
from aiida_pseudo.data.pseudo import UpfData

from aiida_tdbse.planning.protocols import merge
from aiida_tdbse.planning.resolve import resolve_study
from tests.support.samples import PSEUDOS, PULSE, SILICON, TINY


def study(changes=None, atoms=SILICON, base=TINY):
    pseudos = {x: UpfData.get_or_create(PSEUDOS / f"{x}.lda-tm.UPF") for x in set(atoms.symbols)}
    return resolve_study(orm.StructureData(ase=atoms), "fast", merge(base, changes or {}), pseudos)


def pulse(**changes):
    strength = {} if {"amplitude_v_m", "intensity_w_cm2"} & set(changes) else {"fluence_mj_cm2": 0.5}
    return {"fields": [{key: value for key, value in PULSE.items() if key != "fluence_mj_cm2"} | strength | changes]}
