"""The files of plane-wave coefficients, wfcN and charge-density, as Fortran records (.dat) or HDF5."""

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..errors import CorruptFile, MissingParent

# Fortran writes a record's length before and after it, as an integer of this size.
_MARKER_BYTES = 4


@dataclass(frozen=True)
class StoredStates:
    """The lowest bands of one file, on the whole G sphere, and what its header says."""

    cartesian_k_c: np.ndarray
    stored_bands: int
    stored_plane_waves: int
    miller_Gc: np.ndarray
    coefficients_nG: np.ndarray


def locate(folder: Path, stem: str) -> Path:
    """The file in whichever format pw.x was built for. If two builds wrote here, the later one."""
    paths = [path for path in (folder / f"{stem}.dat", folder / f"{stem}.hdf5") if path.is_file()]
    if not paths:
        raise MissingParent(
            f"{folder} has neither {stem}.dat nor {stem}.hdf5: it was cleaned, or pw.x did not write it. "
            "Run pw.x again, with disk_io = 'low'."
        )
    return max(paths, key=lambda path: path.stat().st_mtime)


def read_wavefunctions(path: Path, bands: int) -> StoredStates:
    """Read no more than the lowest `bands` bands."""
    with _reading(path):
        return _wavefunctions_hdf5(path, bands) if path.suffix == ".hdf5" else _wavefunctions_dat(path, bands)


def read_density(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Miller indices and Fourier coefficients of the valence density, on the whole G sphere."""
    with _reading(path):
        return _density_hdf5(path) if path.suffix == ".hdf5" else _density_dat(path)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise CorruptFile(f"{path} may not be read by this user. Change its permissions.") from error
    except (OSError, ValueError, LookupError, TypeError, RuntimeError) as error:  # h5py raises all of these
        raise CorruptFile(f"{path} is truncated or damaged ({error}). Run pw.x again.") from error


def _wavefunctions_dat(path: Path, bands: int) -> StoredStates:
    with path.open("rb") as file:
        _, *k_c, _, gamma_only, _ = _unpack(file, "<i3diid")
        _, plane_waves, spinors, stored_bands = _unpack(file, "<4i")
        _unpack(file, "<9d")
        miller_Gc = _records(file, "<i4", 3 * plane_waves).reshape(-1, 3)
        # Judge by the whole file, so that the verdict does not depend on the bands asked for.
        if _remaining(file) != stored_bands * (16 * spinors * plane_waves + 2 * _MARKER_BYTES):
            raise ValueError(f"its size is not that of {stored_bands} bands")
        coefficients_nG = _records(file, "<c16", spinors * plane_waves, min(bands, stored_bands))
    return StoredStates(
        np.array(k_c), stored_bands, plane_waves, *_whole_sphere(miller_Gc, coefficients_nG, bool(gamma_only))
    )


def _wavefunctions_hdf5(path: Path, bands: int) -> StoredStates:
    with _open_hdf5(path) as file:
        miller_Gc = file["MillerIndices"][()]
        coefficients_nG = file["evc"][:bands].astype(float, copy=False).view(complex)
        return StoredStates(
            np.array(file.attrs["xk"], float).reshape(3),
            len(file["evc"]),
            len(miller_Gc),
            *_whole_sphere(miller_Gc, coefficients_nG, _is_gamma_only(file)),
        )


def _density_dat(path: Path) -> tuple[np.ndarray, np.ndarray]:
    with path.open("rb") as file:
        gamma_only, plane_waves, _ = _unpack(file, "<3i")
        _unpack(file, "<9d")
        miller_Gc = _records(file, "<i4", 3 * plane_waves).reshape(-1, 3)
        return _whole_sphere(miller_Gc, _records(file, "<c16", plane_waves)[0], bool(gamma_only))


def _density_hdf5(path: Path) -> tuple[np.ndarray, np.ndarray]:
    with _open_hdf5(path) as file:
        density_G = file["rhotot_g"][()].astype(float, copy=False).view(complex)
        return _whole_sphere(file["MillerIndices"][()], density_G, _is_gamma_only(file))


def _whole_sphere(miller_Gc: np.ndarray, values: np.ndarray, gamma_only: bool) -> tuple[np.ndarray, np.ndarray]:
    """A gamma_only run stores one of each pair ±G, since its functions are real."""
    if miller_Gc.shape[1:] != (3,) or values.shape[-1] not in (len(miller_Gc), 2 * len(miller_Gc)):
        raise ValueError("its coefficients do not match its G vectors")
    miller_Gc = miller_Gc.astype(int)
    if not gamma_only:
        return miller_Gc, np.ascontiguousarray(values)
    paired_G = miller_Gc.any(axis=1)
    return np.vstack([miller_Gc, -miller_Gc[paired_G]]), np.concatenate([values, values[..., paired_G].conj()], -1)


def _open_hdf5(path: Path) -> Any:
    import h5py  # only the users of an HDF5 build pay for the import

    # Nothing writes to a finished run, and many cluster file systems have no locks.
    return h5py.File(path, "r", locking=False)


def _is_gamma_only(file: Any) -> bool:
    return "TRUE" in str(file.attrs["gamma_only"]).upper()


def _remaining(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_size - file.tell()


def _records(file: BinaryIO, dtype: str, length: int, count: int = 1) -> np.ndarray:
    """The next `count` records of `length` items, each framed by its size in bytes."""
    size = length * np.dtype(dtype).itemsize
    if length < 1 or count * (size + 2 * _MARKER_BYTES) > _remaining(file):
        raise ValueError("it ends inside a record")
    layout = np.dtype([("head", "<i4"), ("items", dtype, (length,)), ("tail", "<i4")])
    records = np.fromfile(file, layout, count)
    if (records["head"] != size).any() or (records["tail"] != size).any():
        raise ValueError("a record has the wrong length")
    return records["items"].copy()  # the frames leave the items unaligned


def _unpack(file: BinaryIO, layout: str) -> tuple[Any, ...]:
    return struct.unpack(layout, _records(file, "u1", struct.calcsize(layout)).tobytes())
