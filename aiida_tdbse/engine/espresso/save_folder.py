"""The files of a pw.x save folder, checked against each other as they are read."""

import hashlib
from pathlib import Path

import numpy as np

from ..errors import CorruptFile, InvalidInput, MissingParent
from . import plane_waves
from .data_file import read_data_file

DATA_FILE = "data-file-schema.xml"
# A state whose squared norm is farther from 1 marks a damaged file. The value is a judgement, far above the rounding of
# double precision, and decides only that refusal.
NORM_TOLERANCE = 1e-6


class SaveFolder:
    """One pw.x run. `path` is PREFIX.save, or an outdir with exactly one. Only the XML is read at once."""

    def __init__(self, path: str | Path) -> None:
        self.path = _find_save_folder(Path(path))
        self.data = read_data_file(self.path / DATA_FILE)
        # The XML holds the run's time stamps, so it differs between any two runs.
        self.identity = hashlib.sha256((self.path / DATA_FILE).read_bytes()).hexdigest()

    def coefficients(self, index: int, bands: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """k, the Miller indices and the double-precision coefficients of a stored k-point's lowest `bands` states."""
        index = range(len(self.data.kpoints_kc))[index]
        stored_bands = self.data.energies_kn.shape[1]
        if not 1 <= bands <= stored_bands:
            raise InvalidInput(
                f"{bands} bands were asked for, and the pw.x run has {stored_bands}. "
                f"Ask for 1 to {stored_bands}, or run the nscf step with a larger nbnd."
            )
        path = plane_waves.locate(self.path, f"wfc{index + 1}")
        found = plane_waves.read_wavefunctions(path, bands)

        k_c = self.data.kpoints_kc[index]
        agreement = {
            "k-point": np.allclose(found.cartesian_k_c, k_c @ self.data.crystal.reciprocal, rtol=0, atol=1e-6),
            "number of spin components": found.coefficients_nG.shape[1] * self.data.electrons_per_state
            == 2 * len(found.miller_Gc),
            "number of bands": found.stored_bands == stored_bands,
            "number of plane waves": found.stored_plane_waves == self.data.plane_waves_k[index],
        }
        for quantity, agrees in agreement.items():
            if not agrees:
                raise CorruptFile(
                    f"{path} is from another run than {DATA_FILE}: the {quantity} differs. Run the nscf step again."
                )
        kinetic_G = 0.5 * (((k_c + found.miller_Gc) @ self.data.crystal.reciprocal) ** 2).sum(axis=1)
        if kinetic_G.max() > self.data.cutoff * (1 + 1e-6):
            raise CorruptFile(f"{path} is damaged: it has plane waves beyond the cut-off. Run the nscf step again.")
        parts_nG = found.coefficients_nG.view(float)
        norms_n = np.einsum("nG,nG->n", parts_nG, parts_nG)
        wrong_n = np.flatnonzero(~(np.abs(norms_n - 1) < NORM_TOLERANCE))  # NaN counts as wrong
        if wrong_n.size:
            raise CorruptFile(f"{path} is damaged: band {wrong_n[0] + 1} is not normalised. Run the nscf step again.")
        return k_c.copy(), found.miller_Gc, found.coefficients_nG

    def pseudopotential(self, species: str) -> tuple[str, str]:
        """The text of a species' UPF file, and its name for messages."""
        path = self.path / self.data.pseudo_files[species]
        if not path.is_file():
            raise MissingParent(f"{path} is missing. Copy there the pseudopotential that pw.x used, or run pw.x again.")
        try:
            text = path.read_text(encoding="latin-1")  # decodes any byte; only the prose is not ASCII
        except OSError as error:
            raise CorruptFile(f"{path} cannot be read ({error.strerror}). Check its permissions.") from error
        return text, str(path)

    def density(self) -> tuple[np.ndarray, np.ndarray]:
        """Miller indices and Fourier coefficients of the valence density."""
        path = plane_waves.locate(self.path, "charge-density")
        miller_Gc, density_G = plane_waves.read_density(path)
        mean_density = density_G[~miller_Gc.any(axis=1)].real.sum()
        electrons = self.data.electrons_per_state * self.data.valence_bands
        checks = {
            "it does not fit the FFT grid": (2 * np.abs(miller_Gc).max(axis=0) < self.data.fft_grid).all(),
            f"it does not hold {electrons} electrons": np.isclose(
                mean_density * self.data.crystal.volume, electrons, rtol=1e-4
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
