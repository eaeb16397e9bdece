"""The photoemission of a trace, along the standard path."""

from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import calcfunction

from ..engine.crystal.mesh import Mesh
from ..engine.parameters.experiments import PhotoemissionParameters
from .band_path import band_path
from .experiments import pump_center_fs

UNITS = {
    "delay_fs": "fs",
    "kpoints": "crystal",
    "energy_ev": "eV",
    "intensity": "1/eV",
    "path_distance_per_a": "1/angstrom",
}


def probes_of(
    parameters: PhotoemissionParameters, pump: dict[str, Any], cell_a: np.ndarray, mesh: Mesh
) -> dict[str, Any]:
    """The keys of `PhotoemissionProbes`, with each point of the path once."""
    path = band_path(cell_a, mesh)
    return {
        "kpoints": path.kpoints[_first_visits(path.points)].round(10).tolist(),
        "times_fs": [round(pump_center_fs(pump) + delay, 9) for delay in sorted(set(parameters.delays_fs))],
        "sigma_fs": parameters.probe_sigma_fs,
    }


@calcfunction
def tabulate_photoemission(
    trace: orm.ArrayData, parameters: orm.Dict, structure: orm.StructureData, kpoints: orm.KpointsData
) -> orm.ArrayData:
    """`intensity` as [delay, k, energy]. `path_rows` gives the k of each stop of the path. `kpoints` is the mesh."""
    settings, (size, offset) = PhotoemissionParameters.model_validate(parameters.get_dict()), kpoints.get_kpoints_mesh()
    path = band_path(np.array(structure.cell), Mesh(tuple(size), tuple(round(2 * part) for part in offset)))
    visits = _first_visits(path.points)
    node = orm.ArrayData(
        {
            "delay_fs": np.unique(settings.delays_fs),
            "kpoints": path.kpoints[visits],
            "energy_ev": trace.get_array("photoemission_energy_ev"),
            "intensity": trace.get_array("photoemission"),
            "path_rows": (path.points[:, None] == path.points[visits]).argmax(axis=1),
            "path_distance_per_a": path.distances_per_a,
        }
    )
    warnings = [
        f"The mesh {size} lacks the corners {', '.join(path.missed)} of the photoemission's path, so the nearest "
        "points stand for them. Choose a dft.kmesh that holds them."
    ]
    node.base.attributes.set_many(
        {
            "content": "photoemission",
            "level": trace.base.attributes.get("level"),
            "probe_sigma_fs": settings.probe_sigma_fs,
            "path_labels": path.labels,
            "units": UNITS | {"path_rows": "1"},
            "warnings": warnings if path.missed else [],
        }
    )
    return node


def _first_visits(points: np.ndarray) -> np.ndarray:
    return np.sort(np.unique(points, return_index=True)[1])
