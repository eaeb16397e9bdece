"""The tests, in the rooms of the source. `support` has what they share."""

import atexit
import gc
import os
import shutil
import tempfile
from pathlib import Path

# AiiDA makes its folder on import, so this comes before any import of it.
os.environ["AIIDA_PATH"] = tempfile.mkdtemp(prefix="tdbse-tests-")
Path(os.environ["AIIDA_PATH"], ".aiida").mkdir()
atexit.register(shutil.rmtree, os.environ["AIIDA_PATH"], ignore_errors=True)
# Two tests share the cores. A stage that is given more threads still starts them.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
# Open MPI otherwise probes for networks, which takes longer than these jobs.
os.environ.update(OMPI_MCA_pml="ob1", OMPI_MCA_btl="self,vader")
# Open MPI removes its scratch folder at its end. In a shared one, that can break the start of another worker's run.
os.environ.update(OMPI_MCA_orte_tmpdir_base=os.environ["AIIDA_PATH"])
gc.set_threshold(100_000)  # As the command does.
