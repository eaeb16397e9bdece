"""Makes the pictures of the manual again: `python benchmarks/pictures.py WORK GROUP [GROUP ...]`.

The groups `silicon` and `mos2` need `--measured`, which is the folder that `measured.py` takes.
"""

import argparse
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import measured
import yaml
from cases import ROOT, example, run_case
from PIL import Image

# The name of a picture in docs/images, and the file that it is made from.
Pictures = Iterator[tuple[str, Path]]


def tutorial(folder: Path) -> Pictures:
    """From the files that the page itself lists."""
    page = (ROOT / "docs" / "tutorial.md").read_text()
    files = dict(re.findall(r"as `([\w.]+)`:\n\n```\w+\n(.*?)```", page, re.DOTALL))
    files["sweep.yaml"] = files["pulse.yaml"] + re.findall(r"echo '(sweep: .*)'", page)[0]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "hbn.xyz").write_text(files["hbn.xyz"])
    steps = {"first": "coarse", "absorption": "spectra", "pulse": "pulse", "sweep": "sweep"}
    for (case, name), picture in zip(steps.items(), ("spectrum-bse", "spectra", "trace-bse", "sweep"), strict=True):
        run_case(yaml.safe_load(files[f"{case}.yaml"]) | {"pseudos": str(ROOT / "aiida_tdbse/data/pseudos")}, folder)
        yield f"tutorial-{name}", folder / f"{picture}.png"


def layer(folder: Path) -> Pictures:
    """The experiments on the h-BN layer."""
    pictures = {"harmonics": "susceptibilities", "high-harmonics": "emission-bse", "pump-probe": "pump-probe-bse"}
    for case, picture in pictures.items():
        run_case(example(f"layer/{case}"), folder)
        yield case, folder / f"{picture}.png"


def paper(folder: Path) -> Pictures:
    """The paper's three figures."""
    subprocess.run([ROOT / "examples" / "paper" / "figures", folder], check=True)
    for name in ("absorption", "population-in-time", "population-against-fluence"):
        yield f"paper-{name}", folder / f"{name}.png"


def mott(folder: Path) -> Pictures:
    """The fluence sweep with and without the carriers' screening."""
    subprocess.run([sys.executable, ROOT / "examples" / "mott" / "sweep.py", folder], check=True)
    yield "mott", folder / "mott.png"


def silicon(folder: Path) -> Pictures:
    """The picture of the README."""
    run_case(measured.case_of(options.measured, "Si"), folder)
    yield "silicon", folder / "measured.png"


def mos2(folder: Path) -> Pictures:
    """The layer beside its measurement, and the cases of examples/mos2 that have a pulse."""
    run_case(measured.case_of(options.measured, "MoS2"), folder / "MoS2")
    yield "mos2-bands", folder / "MoS2" / "bands.png"
    yield "mos2-absorption", folder / "MoS2" / "measured.png"
    for case, pictures in {
        "valleys": {"carriers": "carriers-zone-bse", "valleys": "valleys-bse"},
        "pump-probe": {"reflectance": "reflectance-bse"},
        "photoemission": {"photoemission": "photoemission-bse"},
    }.items():
        run_case(example(f"mos2/{case}"), folder)
        yield from ((f"mos2-{name}", folder / f"{file}.png") for name, file in pictures.items())


def cooling(folder: Path) -> Pictures:
    """The MoS2 layer with its phonons."""
    run_case(example("mos2/cooling"), folder)
    yield "mos2-cooling", folder / "valleys-bse.png"
    yield "mos2-displacements", folder / "displacements-bse.png"


def luminescence(folder: Path) -> Pictures:
    """The light of cold bulk h-BN."""
    run_case(example("hbn/luminescence"), folder)
    yield "hbn-luminescence", folder / "luminescence.png"


def ws2(folder: Path) -> Pictures:
    """The excitons of a WS2 layer on their way from K to Λ."""
    run_case(example("ws2/dark-excitons"), folder)
    yield "ws2-populations", folder / "populations.png"
    yield "ws2-photoemission", folder / "photoemission-bse.png"


if __name__ == "__main__":
    makers = tutorial, layer, paper, mott, silicon, mos2, cooling, luminescence, ws2
    groups = {group.__name__: group for group in makers}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=lambda path: Path(path).resolve())
    parser.add_argument("groups", nargs="+", choices=groups, metavar="GROUP", help=", ".join(groups))
    parser.add_argument("--measured", type=lambda path: Path(path).resolve())
    options = parser.parse_args()
    if {"silicon", "mos2"} & set(options.groups) and not options.measured:
        parser.error("silicon and mos2 need --measured")
    for group in options.groups:
        for name, source in groups[group](options.work / group):
            # A palette makes the file a third as large.
            small = (
                Image.open(source).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
            )
            small.save(ROOT / "docs" / "images" / f"{name}.png", optimize=True)
