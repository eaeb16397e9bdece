"""The engine's speed and memory on h-BN: `python benchmarks/speed.py [PART ...]`. See docs/performance.md."""

import argparse
import math
import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import ase.io
import numpy as np
from espresso import ground_state
from harness import Measured, best_seconds, run_stage, yardstick

from aiida_tdbse.engine.analysis.harmonics import Measurement
from aiida_tdbse.engine.analysis.spectrum import dielectric_function
from aiida_tdbse.engine.kernel.triangle import Triangle
from aiida_tdbse.engine.parameters.fields import Kick
from aiida_tdbse.engine.parameters.stages import SpectrumParameters
from aiida_tdbse.engine.runtime.tasks import usable_cores

# Yambo 5.2.4 on two cores, recorded where the yardstick took 0.91 s.
YAMBO_SECONDS = {"all four": 611, "kick": 15, "sweep": 8 * 93}
YAMBO_YARDSTICK = 0.91

BULK = ase.io.read(Path(__file__).parents[1] / "examples" / "paper" / "hbn.xyz")
LAYER = ase.Atoms("BN", scaled_positions=[(2 / 3, 1 / 3, 0.5), (1 / 3, 2 / 3, 0.5)], cell=[2.5, 2.5, 15, 90, 90, 120])
PAPER, SMALL, LARGE = (8, 8, 4), (6, 6, 2), (18, 18, 8)
KICK = Kick(direction=(1, 0, 0))
WORK = Path("benchmark-work").resolve()


def name(*parts: Any) -> Path:
    return WORK / "-".join("x".join(map(str, part)) if isinstance(part, tuple) else str(part) for part in parts)


def states(mesh: Sequence[int], bands: int) -> Path:
    atoms = LAYER if mesh[2] == 1 else BULK
    return ground_state(name("pw", mesh, bands), atoms, 40, mesh, bands + 4, ranks=usable_cores())


@cache
def screening(mesh: tuple[int, ...], bands: int = 60, repeats: int = 1) -> Measured:
    parameters = {"cutoff_ry": 3, "isolated_axis": 2} if mesh[2] == 1 else {"cutoff_ry": 4, "q0_direction": [1, 0, 0]}
    inputs = {"save_folder": states(mesh, bands), "parameters": {"bands": bands, **parameters}}
    return run_stage(name("screening", mesh, bands), "screening", repeats, **inputs)


def g0w0(mesh: tuple[int, ...], bands: int = 60, repeats: int = 1) -> Measured:
    folder = screening(mesh, bands, repeats).results.parent
    inputs = {"save_folder": states(mesh, bands), "screening_file": "screening.h5", "parameters": {"bands": [7, 10]}}
    return run_stage(folder, "g0w0", repeats, **inputs)


def kernel(
    mesh: tuple[int, ...], screened: Measured, window: tuple[int, int] = (7, 10), repeats: int = 1, **options: Any
) -> Measured:
    own_mesh = screened.results.parent == name("screening", mesh, 60)
    inputs = {
        "save_folder": states(mesh, 60 if own_mesh else 16),
        "screening_file": screened.results.with_name("screening.h5"),
        "parameters": {"bands": window, "hartree_cutoff_ry": 16, **options},
    }
    return run_stage(name("kernel"), "kernel", repeats, **inputs)


def propagate(runs: dict[str, Any], scissor_ev: float = 1.5, repeats: int = 1, **parameters: Any) -> Measured:
    """On the last kernel that was built."""
    inputs = {"kernel_file": "kernel.h5", "quasiparticles": {"scissor_ev": scissor_ev}, "parameters": parameters}
    return run_stage(name("kernel"), "propagation", repeats, runs=runs, **inputs)


def kick(repeats: int = 1, duration_fs: float = 50) -> Measured:
    return propagate({"main": [KICK.model_dump()]}, repeats=repeats, duration_fs=duration_fs)


def absorption(kicked: Measured) -> np.ndarray:
    times, polarization, current = kicked.arrays("traces/bse/main", "time_fs", "polarization_c_m2", "current_a_m2")
    return dielectric_function(times, polarization, current, KICK, SpectrumParameters()).imag


def compare(spectrum: np.ndarray, exact: np.ndarray) -> str:
    def peak_mev(values: np.ndarray) -> float:
        below, top, above = values[values.argmax() - 1 :][:3]
        return 10 * (values.argmax() + (above - below) / (4 * top - 2 * above - 2 * below))

    distance = abs(spectrum - exact).sum() / exact.sum()
    return f"Im ε off by {distance:.1%} (L1), main peak by {peak_mev(spectrum) - peak_mev(exact):+.0f} meV"


def paper() -> None:
    """The paper's calculation against Yambo's recorded times."""
    before = yardstick()
    screened = screening(PAPER, 60, 2)
    stages = {"screening": screened, "g0w0": g0w0(PAPER, 60, 2), "kernel": kernel(PAPER, screened, repeats=2)}
    stages["kick"] = kick(repeats=5)
    shape = {"kind": "gaussian", "direction": [1, 0, 0], "sigma_fs": 25, "center_fs": 75}
    runs = {
        f"p{row}_{power}": [shape | {"photon_ev": photon_ev, "amplitude_v_m": 6.13782e7 * 10 ** (power / 2)}]
        for row, photon_ev in enumerate((5.65, 8.1))
        for power in range(4)
    }
    sweep = propagate(runs, 1.91, 2, levels=["bse", "hartree"], duration_fs=165, dephasing_fs=5, lifetime_fs=1e6)
    seconds = {"all four": sum(stage.seconds for stage in stages.values()), "kick": stages["kick"].seconds}
    seconds["sweep"], scale = sweep.seconds, min(before, yardstick()) / YAMBO_YARDSTICK
    for stage, measured in {**stages, "sweep": sweep}.items():
        print(f"{stage:10}{measured}")
    print(f"yardstick {scale * YAMBO_YARDSTICK:7.2f} s")
    for what, ours in seconds.items():
        yambo = YAMBO_SECONDS[what] * scale
        print(f"{what:10}{ours:7.2f} s against Yambo's {yambo:.1f} s (recorded, scaled): {yambo / ours:.1f}×")


def product() -> None:
    """The kernel product against what the machine can do."""
    square, tall = np.ones((2, 3000, 3000), dtype=np.float32), np.ones((30_000, 10_000), dtype=np.float32)
    bandwidth, rate = (
        tall.nbytes / best_seconds(lambda: tall @ tall[0]),
        2 * 3000**3 / best_seconds(lambda: square[0] @ square[1]),
    )
    print(
        f"BLAS: {bandwidth / 1e9:.0f} GB/s in a matrix-vector product, {rate / 1e9:.0f} Gflop/s in a matrix-matrix one"
    )
    for dimension in (1217, 11_000, 24_000):
        triangle = Triangle(dimension)
        triangle.packed[:] = 1
        for runs in (1, 8) if dimension > 20_000 else (1, 8, 40):
            vectors, out = np.ones((2, dimension, runs), dtype=np.float32)
            seconds = best_seconds(triangle.bind(vectors, out, usable_cores()), max(2, 10**8 // dimension**2))
            size = 4 * dimension**2 if triangle.suits_blas(runs) else triangle.packed.nbytes
            moved, done = size / seconds, 2 * dimension**2 * runs / seconds
            print(
                f"dimension {dimension:6}, {runs:2} runs: {seconds * 1e3:8.3f} ms, {moved / 1e9:3.0f} GB/s "
                f"({moved / bandwidth:4.0%}), {done / 1e9:3.0f} Gflop/s ({done / rate:4.0%})"
            )


def scaling() -> None:
    """Time against mesh, screening bands and window."""
    for mesh, bands in ((SMALL, 60), (PAPER, 60), ((12, 12, 4), 60), (SMALL, 120), (SMALL, 240)):
        print(f"mesh {mesh}, {bands} bands: screening {screening(mesh, bands, 1)}, g0w0 {g0w0(mesh, bands)}")
    for mesh, window in (
        (SMALL, (7, 10)),
        (PAPER, (7, 10)),
        ((12, 12, 4), (7, 10)),
        (PAPER, (5, 10)),
        (PAPER, (5, 12)),
    ):
        print(f"mesh {mesh}, window {window}: kernel {kernel(mesh, screening(mesh, 60, 1), window)}, kick {kick()}")


def approximations() -> None:
    """What the compressed exchange and screening from a coarser mesh cost in accuracy."""
    for mesh, coarse in ((PAPER, (4, 4, 2)), ((12, 12, 4), SMALL)):
        kernel(mesh, screening(mesh, 60, 1))
        exact = absorption(kick())
        kernel(mesh, screening(coarse, 60, 1))
        print(f"mesh {mesh}, screening from {coarse}: {compare(absorption(kick()), exact)}")
        if mesh == PAPER:
            built, kicked = kernel(mesh, screening(mesh, 60, 1), exchange="compressed"), kick()
            fit = f"{built.summary['compression_points']} points, error {built.summary['compression_error']:.3f}"
            print(
                f"mesh {mesh}, compressed ({fit}): kernel {built}, kick {kicked}; {compare(absorption(kicked), exact)}"
            )


def large() -> None:
    """Ten times the paper's mesh, screened on 6×6×4."""
    built = kernel(LARGE, screening((6, 6, 4), 60, 1))
    print(f"{math.prod(LARGE)} k-points, {built.summary['exchange']}: kernel {built}, kick {kick()}")


def large_compressed() -> None:
    """The same with the compressed exchange."""
    kernel(LARGE, screening((6, 6, 4), 60, 1))
    exact = absorption(kick())
    built, kicked = kernel(LARGE, screening((6, 6, 4), 60, 1), exchange="compressed"), kick()
    print(
        f"{built.summary['compression_points']} points: kernel {built}, kick {kicked}; "
        f"{compare(absorption(kicked), exact)}"
    )


def harmonics() -> None:
    """Forty frequencies of the h-BN layer's χ⁽²⁾ on 24×24 at the bse level."""
    kernel((24, 24, 1), screening((12, 12, 1), 40, 1), (4, 5))
    measurements = [
        Measurement((photon_ev,), ((0, 1, 0),), 3e8, 6.0) for photon_ev in np.linspace(1.5, 5.4, 40).tolist()
    ]
    runs = {f"p{i}_{j}": run for i, each in enumerate(measurements) for j, run in enumerate(each.runs())}
    duration_fs = max(each.duration_fs for each in measurements)
    measured = propagate(runs, 3.0, duration_fs=duration_fs, **measurements[0].propagation)
    print(f"{len(runs)} runs of {duration_fs:.0f} fs: {measured}")


PARTS = {part.__name__: part for part in (paper, product, scaling, approximations, large, harmonics, large_compressed)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all but the last by default"
    )
    chosen = parser.parse_args().parts or list(PARTS)[:-1]
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    for part in chosen:
        print(f"\n{PARTS[part].__doc__}", flush=True)
        PARTS[part]()
