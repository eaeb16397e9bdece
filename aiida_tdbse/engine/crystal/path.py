"""The points of a mesh that lie along a path through the zone.

Nothing is interpolated. Between two corners that are (n₁, n₂, n₃) steps of the mesh apart, the line meets a point of
the mesh gcd(n₁, n₂, n₃) times. Where a corner is not on the mesh, the nearest points stand for the line.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from .mesh import OFF_MESH, Mesh

Corner = tuple[str, np.ndarray]


@dataclass(frozen=True)
class BandPath:
    """One entry for each stop of the path. Where it jumps, two stops have the same distance."""

    points: np.ndarray  # indices into the mesh
    kpoints: np.ndarray  # crystal coordinates
    distances_per_a: np.ndarray
    labels: list[str]  # empty between the corners
    missed: list[str]  # the corners that are not on the mesh, for which the nearest points stand

    @classmethod
    def through(
        cls,
        pieces: Sequence[Sequence[tuple[str, ArrayLike]]],
        cell_a: np.ndarray,
        mesh: Mesh,
        step_per_a: float | None = None,
    ) -> "BandPath":
        """From the corners of each unbroken piece. With a step, stops are left out until they are that far apart."""
        reciprocal = 2 * np.pi * np.linalg.inv(cell_a).T
        kpoints, distances, missed = [], [0.0], []
        labels: list[str] = []
        for piece in pieces:
            corners = [(name, np.asarray(corner)) for name, corner in piece]
            missed += [name for name, corner in corners if mesh.index(corner) == OFF_MESH]
            kpoints.append(mesh.nearest(corners[0][1]))
            if labels:  # The path jumps to this piece.
                distances.append(distances[-1])
            labels.append(corners[0][0])
            for (start_name, start), (name, end) in pairwise(corners):
                steps = abs(np.rint((mesh.nearest(end) - mesh.nearest(start)) * mesh.size)).astype(int)
                # Between corners off the mesh, hardly a point lies on the line itself.
                count = max(1, steps.max() if {start_name, name} & set(missed) else np.gcd.reduce(steps))
                length = np.linalg.norm((end - start) @ reciprocal)
                kept = min(count, int(np.ceil(length / step_per_a))) if step_per_a else count
                shares = np.rint(np.arange(1, kept + 1) * count / kept) / count
                kpoints += list(mesh.nearest(start + np.outer(shares, end - start)))
                distances += list(distances[-1] + shares * length)
                labels += [""] * (kept - 1) + [name]
        stops = np.array(kpoints)
        return cls(mesh.index(stops), stops, np.array(distances), labels, list(dict.fromkeys(missed)))

    @property
    def marked_labels(self) -> list[str]:
        """The labels, with a star on those of the missed corners."""
        return [label + "*" * (label in self.missed) for label in self.labels]
