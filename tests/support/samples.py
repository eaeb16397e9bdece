"""The smallest inputs that run for real."""

from pathlib import Path

import ase.io
import yaml
from ase.build import bulk

import aiida_tdbse

PSEUDOS = Path(aiida_tdbse.__file__).parent / "data" / "pseudos"
SILICON = bulk("Si", "diamond", 5.43)
LAYER = ase.Atoms(
    "BN", scaled_positions=[(2 / 3, 1 / 3, 0.5), (1 / 3, 2 / 3, 0.5)], cell=[2.5, 2.5, 10, 90, 90, 120], pbc=(1, 1, 0)
)
PULSE = {
    "kind": "gaussian",
    "direction": [1, 0, 0],
    "photon_ev": 3,
    "sigma_fs": 1,
    "center_fs": 4,
    "fluence_mj_cm2": 0.5,
}
SCISSOR = {"quasiparticles": {"method": "scissor", "scissor_ev": 0.7}}
TINY = {
    "dft": {"cutoff_ry": 10, "kmesh": [2, 2, 2]},
    "screening": {"bands": 14, "cutoff_ry": 2},
    "kernel": {"bands": [2, 6], "hartree_cutoff_ry": 4},
    "propagation": {"duration_fs": 10},
    "spectrum": {"broadening_ev": 0.5, "max_ev": 8},
}


def write_case(folder, atoms=SILICON, **changes):
    """A complete case in `folder`, with spaces in the names of its files."""
    ase.io.write(folder / "my crystal.xyz", atoms)
    pseudos = {element: f"{element} lda.UPF" for element in set(atoms.symbols)}
    for element, name in pseudos.items():
        (folder / name).write_bytes((PSEUDOS / f"{element}.lda-tm.UPF").read_bytes())
    path = folder / "my case.yaml"
    path.write_text(yaml.safe_dump({"structure": "my crystal.xyz", "pseudos": pseudos, **TINY, **changes}))
    return path


def edited_pseudo(element, old, new):
    text = (PSEUDOS / f"{element}.lda-tm.UPF").read_text()
    assert old in text
    return text.replace(old, new)
