"""The real engine without its start-up, which is nine tenths of a tiny job.

One process imports the engine, and forks for each job. The job's script calls a small client in the place of
`tdbse-engine`. Signals, limits and MPI reach only that client, so tests of those take the installed engine.
"""

import gc
import importlib
import json
import os
import pkgutil
import select
import shlex
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

CLIENT = """
import json, os, socket, sys
with socket.socket(socket.AF_UNIX) as server:
    server.connect(sys.argv[1])
    socket.send_fds(server, [json.dumps([os.getcwd(), sys.argv[2:]]).encode()], [1, 2])
    sys.exit(int(server.recv(8) or 1))
"""


@contextmanager
def warm_engine():
    """The path of an executable that takes the arguments of `tdbse-engine`."""
    # Not in pytest's folder, whose path may be too long for a socket.
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as listener:
        address, executable = str(Path(folder, "socket")), Path(folder, "warm-engine")
        listener.bind(address)
        listener.listen()
        executable.write_text(f'#!/bin/sh\nexec {shlex.join([sys.executable, "-IS", "-c", CLIENT, address])} "$@"\n')
        executable.chmod(0o755)
        command = [sys.executable, "-P", __file__, str(listener.fileno())]
        with subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[listener.fileno()]):
            listener.close()  # If the server dies, a client must fail and not wait.
            yield executable


def import_the_engine():
    import numba

    from aiida_tdbse import engine

    for module in pkgutil.walk_packages(engine.__path__, f"{engine.__name__}."):
        importlib.import_module(module.name)
    numba.njit(lambda: 0)()  # numba sets itself up at its first call.
    gc.freeze()


def run_job(client):
    from aiida_tdbse.engine.__main__ import run

    def end_with_the_client():
        client.recv(1)
        os._exit(1)

    message, outputs, *_ = socket.recv_fds(client, 65536, 2)
    threading.Thread(target=end_with_the_client, daemon=True).start()
    folder, arguments = json.loads(message)
    os.chdir(folder)
    for number, output in enumerate(outputs, start=1):
        os.dup2(output, number)
    status = run(arguments)
    sys.stdout.flush()
    client.sendall(str(status).encode())


def serve(listener):
    """Until the tests' process closes our input, which it also does by dying."""
    jobs = []
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        jobs = [job for job in jobs if not os.waitpid(job, os.WNOHANG)[0]]
        with listener.accept()[0] as client:
            if job := os.fork():
                jobs.append(job)
                continue
            try:
                run_job(client)
            finally:
                os._exit(0)


if __name__ == "__main__":
    import_the_engine()
    serve(socket.socket(fileno=int(sys.argv[1])))
