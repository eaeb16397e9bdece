"""Prints the table against Yambo: `python benchmarks/yambo.py FOLDER [CASES ...]`.

It runs the crystals of tests/fixtures/yambo, and those in each further folder CASES. A crystal is a folder in which
each case NAME.yaml has a folder NAME beside it, with Yambo's results under the names that `aiida-tdbse run` writes.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import deviations

BUNDLED = Path(__file__).resolve().parents[1] / "tests" / "fixtures" / "yambo"
MEASURES = {
    "quasiparticles": deviations.of_quasiparticles,
    "spectrum": deviations.of_spectrum,
    "trace": deviations.of_trace,
}
# Each column's title and format, and the errors of which it shows the largest.
COLUMNS = (
    ("direct gap, eV", ".3f", ["quasiparticles direct_gap_ev"]),
    ("all energies, rms eV", ".3f", ["quasiparticles rms_ev"]),
    ("Im ε, L1: `bse`", ".1%", ["spectrum-bse l1"]),
    ("`hartree`", ".1%", ["spectrum-hartree l1"]),
    ("main peaks, eV", ".2f", ["spectrum-bse peak_ev", "spectrum-hartree peak_ev"]),
    ("ε(0)", ".2%", ["spectrum-bse static", "spectrum-hartree static"]),
    ("pulse, L2: P(t)", ".1%", ["trace-bse px_c_m2"]),
    ("N_c(t)", ".1%", ["trace-bse nc_percent"]),
)


def cases_of(crystal: Path) -> list[Path]:
    """Those that have results to compare with."""
    return [case for case in sorted(crystal.glob("*.yaml")) if any(case.with_suffix("").glob("*.csv"))]


def measure(crystal: Path, work: Path, options: list[str]) -> dict[str, float]:
    """The errors of all cases of a crystal. They run into one folder, so that each reuses the stages of the last."""
    errors = {}
    for case in cases_of(crystal):
        print(f"Running {case}.", file=sys.stderr)
        command = [str(Path(sys.executable).with_name("aiida-tdbse")), "run", str(case), "--output", str(work)]
        subprocess.run([*command, *options], stdout=subprocess.DEVNULL, check=True)
        for reference in case.with_suffix("").glob("*.csv"):
            ours, theirs = deviations.read_table(work / reference.name), deviations.read_table(reference)
            found = MEASURES[reference.stem.partition("-")[0]](ours, theirs)
            errors |= {f"{reference.stem} {name}": float(value) for name, value in found.items()}
    (work / "errors.json").write_text(json.dumps(errors, indent=1, sort_keys=True))
    return errors


def cells_of(errors: dict[str, float]) -> list[str]:
    """A column without a reference stays empty."""
    found = [([errors[key] for key in keys if key in errors], style) for _, style, keys in COLUMNS]
    return [format(max(values), style).replace("%", " %") if values else "" for values, style in found]


def main() -> int:
    """The exit status: 1 if a crystal could not be run."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the results; a second run reuses them")
    parser.add_argument("cases", type=Path, nargs="*", help="a folder of further crystals, or one crystal")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="run only these crystals")
    parser.add_argument("--cores", help="cores of each job; without it, all")
    arguments = parser.parse_args()
    crystals = {}
    for source in (BUNDLED, *arguments.cases):
        found = [each for each in (source.resolve(), *sorted(source.glob("*/"))) if cases_of(each)]
        if not found:
            parser.error(f"{source} holds no crystal with a NAME.yaml and CSV files in a folder NAME")
        crystals |= {each.name: each for each in found}
    if unknown := set(arguments.only or ()) - set(crystals):
        parser.error(f"there is no crystal {unknown.pop()}; choose from {', '.join(crystals)}")

    rows, status = [["crystal", *(title for title, *_ in COLUMNS)], ["---"] * (len(COLUMNS) + 1)], 0
    options = ["--cores", arguments.cores] if arguments.cores else []
    for name in arguments.only or crystals:
        try:
            rows.append([f"`{name}`", *cells_of(measure(crystals[name], arguments.folder / name, options))])
        except subprocess.CalledProcessError:
            rows.append([f"`{name}`", "failed", *[""] * (len(COLUMNS) - 1)])
            status = 1
    print("\n".join(f"| {' | '.join(row)} |" for row in rows))
    return status


if __name__ == "__main__":
    sys.exit(main())
