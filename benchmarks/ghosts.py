"""Lists the files of a table of pseudopotentials that have a ghost state: python benchmarks/ghosts.py FOLDER ..."""

import sys
from pathlib import Path

from aiida_tdbse.engine import units
from aiida_tdbse.engine.states.pseudo_atom import PseudoAtom

# Below and above the cut-offs that the protocols choose.
CUTOFFS_RY = (50, 100)

for folder in map(Path, sys.argv[1:]):
    files = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".upf")
    atoms = {path.stem: PseudoAtom(path.read_text(errors="replace"), path.name) for path in files}
    unsound = [name for name, atom in atoms.items() if any(atom.ghost(ry / units.HARTREE_RY) for ry in CUTOFFS_RY)]
    print(f"{folder}: {len(files)} files, with ghosts in {', '.join(unsound) or 'none'}")
