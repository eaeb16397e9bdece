"""The engine's speed and memory on h-BN: `python benchmarks/speed.py [PART ...]`. See docs/performance.md."""

import argparse
import os
import time
import timeit
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import ase.io
import numpy as np
from espresso import ground_state
from harness import Measured, best_seconds, run_stage, yardstick
from threadpoolctl import threadpool_limits

from aiida_tdbse.engine.crystal.mesh import sphere
from aiida_tdbse.engine.gw.correlation import partners_of, plasmon_poles
from aiida_tdbse.engine.gw.exchange import Exchange
from aiida_tdbse.engine.gw.pole_sums import pole_sums
from aiida_tdbse.engine.kernel.dense.triangle import Triangle
from aiida_tdbse.engine.parameters.fields import Kick
from aiida_tdbse.engine.runtime.tasks import usable_cores
from aiida_tdbse.engine.screening.file import Screening
from aiida_tdbse.engine.screening.interaction import ScreenedInteraction
from aiida_tdbse.engine.screening.transition_sum import add_transitions
from aiida_tdbse.engine.states.band_sum import BandSum
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.engine.states.pairs.blocks import pair_blocks
from aiida_tdbse.engine.states.wavefunctions import Wavefunctions

# Yambo 5.2.4 on two cores, recorded where the yardstick took 0.91 s.
YAMBO_SECONDS = {"all four": 611, "kick": 15, "sweep": 8 * 93}
YAMBO_YARDSTICK = 0.91

BULK = ase.io.read(Path(__file__).parents[1] / "examples" / "paper" / "hbn.xyz")
PAPER = (8, 8, 4)
SCREENING = {"cutoff_ry": 4, "q0_direction": [1, 0, 0]}
KICK = Kick(direction=(1, 0, 0))
WORK = Path("benchmark-work").resolve()


def name(*parts: Any) -> Path:
    return WORK / "-".join("x".join(map(str, part)) if isinstance(part, tuple) else str(part) for part in parts)


def states(mesh: Sequence[int], bands: int) -> Path:
    return ground_state(name("pw", mesh, bands), BULK, 40, mesh, bands + 4, ranks=usable_cores())


@cache
def screening(mesh: tuple[int, ...], bands: int = 60, repeats: int = 1) -> Measured:
    inputs = {"save_folder": states(mesh, bands), "parameters": {"bands": bands, **SCREENING}}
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


def loops() -> None:
    """The hot loops of the screening and G0W0 against what one core can do, by processor time."""

    def seconds(work: Any) -> float:
        return min(timeit.repeat(work, number=5, repeat=5, timer=time.process_time)) / 5

    wavefunctions, screened = Wavefunctions(GroundState(states(PAPER, 60))), screening(PAPER, 60, 1)
    band_sum, interaction = (
        BandSum(wavefunctions, 60),
        ScreenedInteraction(Screening.load(screened.results.with_name("screening.h5")), wavefunctions),
    )
    q = int(interaction.transfers.stars.irreducible[-1])
    sphere_Qc, wide_Qc = (
        sphere(wavefunctions.crystal.reciprocal, wavefunctions.mesh.points[q], cutoff) for cutoff in (4, 20)
    )
    many, few, exchange = band_sum.states(q, 8), wavefunctions.states(0, slice(8)), Exchange(band_sum, interaction, 40)
    pairs, waves = 8 * len(many.coefficients_nG), len(many.miller_Gc)
    ((_, _, rho_Qvc),) = band_sum.pairs(q, 8, 0, slice(8), sphere_Qc)
    wide_Qt, total = np.ones((len(wide_Qc), 512), np.complex64), np.zeros((2, len(wide_Qc), len(wide_Qc)), complex)
    poles, rho_Qp = plasmon_poles(interaction.screened[-1], interaction.bare[-1]), rho_Qvc.reshape(len(sphere_Qc), -1)
    square, box = np.ones((800, 800), np.complex64), np.ones((20, *exchange.grid.shape), np.complex64)
    with threadpool_limits(1):
        rate, fft_seconds = (
            8 * 800**3 / seconds(lambda: square @ square),
            seconds(lambda: exchange.grid.means(box)) / 20,
        )
        print(f"GEMM {rate / 1e9:.0f} Gflop/s, FFT {box[0].size / fft_seconds / 1e6:.0f} million points/s")
        for what, flops, work in (
            (
                "real pair densities",
                2 * pairs * waves * len(sphere_Qc),
                lambda: band_sum.pairs(q, 8, 0, slice(8), sphere_Qc),
            ),
            (
                "complex pair densities",
                8 * pairs * waves * len(sphere_Qc),
                lambda: list(pair_blocks(many, few, sphere_Qc)),
            ),
            (
                "the same at 20 Ry, counted as a plain sum",
                8 * pairs * waves * len(wide_Qc),
                lambda: list(pair_blocks(many, few, wide_Qc)),
            ),
            (
                "sum over transitions at 20 Ry",
                8 * 512 * len(wide_Qc) ** 2,
                lambda: add_transitions(total, wide_Qt, np.ones((2, 512))),
            ),
            (
                "sum over poles",
                10 * pairs * len(sphere_Qc) ** 2,
                lambda: pole_sums(rho_Qp, poles, np.ones(pairs), 0.1),
            ),
        ):
            print(f"{what:45}{flops / seconds(work) / rate:5.0%} of GEMM")
        ffts = len(partners_of(wavefunctions, 0, interaction.transfers)) * 4 * 4  # Real states go two at a time.
        print(f"{'exchange':45}{ffts * fft_seconds / seconds(lambda: exchange(0, slice(6, 10))):5.0%} of FFT")


PARTS = {part.__name__: part for part in (paper, product, loops)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    options = parser.parse_args()
    chosen = options.parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    for part in chosen:
        print(f"\n{PARTS[part].__doc__}", flush=True)
        PARTS[part]()
