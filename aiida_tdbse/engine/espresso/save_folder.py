"""A pw.x save folder as the engine's `GroundState`."""

import hashlib
import threading
from pathlib import Path

import numpy as np

from aiida_tdbse.engine import xc
from aiida_tdbse.engine.errors import CorruptFile, InvalidInput, MissingParent
from aiida_tdbse.engine.espresso import plane_waves, upf
from aiida_tdbse.engine.espresso.data_file import read_data_file
from aiida_tdbse.engine.groundstate import BlochStates
from aiida_tdbse.engine.projectors import Projectors, velocity_matrix

DATA_FILE = "data-file-schema.xml"
NORM_TOLERANCE = 1e-6


class SaveFolder:
    """`path` is PREFIX.save, or an outdir with exactly one. Only the XML is read at once. Safe to share by threads."""

    def __init__(self, path: str | Path) -> None:
        self.path = _find_save_folder(Path(path))
        self._data = data = read_data_file(self.path / DATA_FILE)
        self.crystal = data.crystal
        self.kpoints_kc = data.kpoints_kc
        self.mesh = data.mesh
        self.mesh_shift = data.mesh_shift
        self.energies_kn = data.energies_kn
        self.valence_bands = data.valence_bands
        self.cutoff = data.cutoff
        self.functional = data.functional
        self.uses_rotations = data.uses_rotations
        self.uses_time_reversal = data.uses_time_reversal
        # The XML holds the run's time stamps, so it differs between any two runs.
        self.identity = hashlib.sha256((self.path / DATA_FILE).read_bytes()).hexdigest()

        self._lock = threading.Lock()
        self._projectors: dict[str, Projectors] | None = None
        self._xc_potential_r: np.ndarray | None = None

    def states(self, index: int, bands: int) -> BlochStates:
        """The lowest `bands` states of a stored k-point, in double precision."""
        index = range(len(self.kpoints_kc))[index]
        stored_bands = self.energies_kn.shape[1]
        if not 1 <= bands <= stored_bands:
            raise InvalidInput(
                f"{bands} bands were asked for, and the pw.x run has {stored_bands}. "
                f"Ask for 1 to {stored_bands}, or run the nscf step with a larger nbnd."
            )
        path = plane_waves.locate(self.path, f"wfc{index + 1}")
        found = plane_waves.read_wavefunctions(path, bands)

        k_c = self.kpoints_kc[index]
        agreement = {
            "k-point": np.allclose(found.cartesian_k_c, k_c @ self.crystal.reciprocal, rtol=0, atol=1e-6),
            "number of bands": found.stored_bands == stored_bands,
            "number of plane waves": found.stored_plane_waves == self._data.plane_waves_k[index],
        }
        for quantity, agrees in agreement.items():
            if not agrees:
                raise CorruptFile(
                    f"{path} is from another run than {DATA_FILE}: the {quantity} differs. Run the nscf step again."
                )
        kinetic_G = 0.5 * (((k_c + found.miller_Gc) @ self.crystal.reciprocal) ** 2).sum(axis=1)
        if kinetic_G.max() > self.cutoff * (1 + 1e-6):
            raise CorruptFile(f"{path} is damaged: it has plane waves beyond the cut-off. Run the nscf step again.")
        parts_nG = found.coefficients_nG.view(float)
        norms_n = np.einsum("nG,nG->n", parts_nG, parts_nG)
        wrong_n = np.flatnonzero(~(np.abs(norms_n - 1) < NORM_TOLERANCE))  # NaN counts as wrong
        if wrong_n.size:
            raise CorruptFile(f"{path} is damaged: band {wrong_n[0] + 1} is not normalised. Run the nscf step again.")
        return BlochStates(k_c.copy(), found.miller_Gc, found.coefficients_nG)

    def velocities(self, states: BlochStates) -> np.ndarray:
        """⟨m|p + ∂V_nl/∂k|n⟩ as [Cartesian axis, m, n], for states at any k."""
        with self._lock:
            if self._projectors is None:
                self._projectors = {name: self._read_projectors(file) for name, file in self._data.pseudo_files.items()}
        return velocity_matrix(self.crystal, self._projectors, states)

    def xc_expectations(self, states: BlochStates) -> np.ndarray:
        """⟨n|V_xc|n⟩, with V_xc of the valence density alone."""
        return xc.expectations(self.xc_potential(), states)

    def xc_potential(self) -> np.ndarray:
        """V_xc of the valence density on pw.x's FFT grid."""
        with self._lock:
            if self._xc_potential_r is None:
                xc.check_supported(self.functional)
                self._xc_potential_r = xc.potential(
                    self.functional, self.crystal.reciprocal, self._data.fft_grid, *self._read_density()
                )
        return self._xc_potential_r

    def _read_projectors(self, file: str) -> Projectors:
        path = self.path / file
        if not path.is_file():
            raise MissingParent(f"{path} is missing. Copy there the pseudopotential that pw.x used, or run pw.x again.")
        try:
            text = path.read_text(encoding="latin-1")  # decodes any byte; only the prose is not ASCII
        except OSError as error:
            raise CorruptFile(f"{path} cannot be read ({error.strerror}). Check its permissions.") from error
        return upf.read_projectors(text, str(path))

    def _read_density(self) -> tuple[np.ndarray, np.ndarray]:
        path = plane_waves.locate(self.path, "charge-density")
        miller_Gc, density_G = plane_waves.read_density(path)
        mean_density = density_G[~miller_Gc.any(axis=1)].real.sum()
        checks = {
            "it does not fit the FFT grid": (2 * np.abs(miller_Gc).max(axis=0) < self._data.fft_grid).all(),
            f"it does not hold {2 * self.valence_bands} electrons": np.isclose(
                mean_density * self.crystal.volume, 2 * self.valence_bands, rtol=1e-4
            ),
            # No Fourier coefficient of a positive function exceeds its mean.
            "it is not a density": (np.abs(density_G) <= 1.01 * mean_density).all(),
        }
        for cause, passed in checks.items():
            if not passed:
                raise CorruptFile(
                    f"{path} is damaged or from another run: {cause}. "
                    "Run the scf and nscf steps again, with the same cell and cut-offs."
                )
        return miller_Gc, density_G


def _find_save_folder(path: Path) -> Path:
    if (path / DATA_FILE).is_file():
        return path
    if not path.is_dir():
        raise MissingParent(f"There is no folder {path}: it was cleaned or moved. Check the path, or run pw.x again.")
    folders = sorted(file.parent for file in path.glob(f"*.save/{DATA_FILE}"))
    if not folders:
        raise MissingParent(
            f"{path} has no {DATA_FILE}, nor a PREFIX.save folder with one. Check the path, or run pw.x again."
        )
    if len(folders) > 1:
        names = ", ".join(folder.name for folder in folders)
        raise InvalidInput(f"{path} holds several pw.x runs ({names}). Give the path of one of them.")
    return folders[0]
