"""The engine in processes of its own."""

import os
import signal
import subprocess
import sys

import h5py

ENGINE = [sys.executable, "-m", "aiida_tdbse.engine"]
LOCAL_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
}


def contents(folder):
    arrays = {}

    def keep(_, item):
        if isinstance(item, h5py.Dataset):
            arrays[os.path.basename(item.file.filename) + item.name] = item[()]

    for path in folder.glob("*.h5"):
        with h5py.File(path) as file:
            file.visititems(keep)
    return arrays


def stop_midway(command, number):
    """Freezes the stage at its first progress, so that the signal cannot come too late."""
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"progress")
        for sent in (signal.SIGSTOP, number, signal.SIGCONT):
            process.send_signal(sent)
        return process.wait()
