"""A protocol's G0W0 gaps at Γ against converged ones: `python benchmarks/protocols.py SET PSEUDOS WORK [NAME ...]`.

SET holds NAME.cif for each row of its `gaps.csv`, whose columns are `name` and `qp_gamma_ev`. PSEUDOS is a folder of
UPF files. Estimates of time and memory stand in brackets.
"""

import argparse
import csv
from pathlib import Path

import ase.io
from study import Run

from aiida_tdbse.cli.computers.profile import open_scratch_profile

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("set", "pseudos", "work"):
        parser.add_argument(name, type=lambda path: Path(path).resolve())
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--protocol", default="balanced")
    options, errors = parser.parse_args(), []
    open_scratch_profile()
    with (options.set / "gaps.csv").open() as file:
        references = {row["name"]: float(row["qp_gamma_ev"]) for row in csv.DictReader(file)}
    for name in options.names or references:
        folder, atoms = options.work / f"{name}-{options.protocol}", ase.io.read(options.set / f"{name}.cif")
        run = Run.of(folder, atoms, options.pseudos, options.protocol).up_to_g0w0()
        errors.append(abs(error := run.gap_at_gamma() - references[name]))
        estimate, seconds = (
            run.measured["g0w0"].summary["errors"]["gap_ev"],
            [m.cpu_seconds for m in run.measured.values()],
        )
        print(f"{name:6}{run.gap_at_gamma():7.3f} ± {estimate:.3f} eV, off by {error:+.3f}, {sum(seconds):.0f} s")
        print(run.table(), flush=True)
    print(f"mean {sum(errors) / len(errors):.3f} eV, worst {max(errors):.3f} eV")
