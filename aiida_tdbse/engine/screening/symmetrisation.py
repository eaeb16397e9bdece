"""The average of a response over the operations that leave its q in place.

A sum over k that takes one point of each star, times the star's size, lacks the symmetry of the whole sum. The mean
over the group H of those operations restores it:

    χ_QQ′ = (1/|H|) Σ_g (g χ_short)_QQ′

An operation g permutes the Q and gives each a phase, as `Operation.on_response` defines.
"""

import numpy as np

from ..crystal.cell import Crystal
from ..crystal.geometry import Geometry
from ..crystal.mesh import positions_in
from ..crystal.symmetry import Group, Operation


def symmetrised(response_yQQ: np.ndarray, sphere_Qc: np.ndarray, geometry: Geometry, members: np.ndarray) -> np.ndarray:
    """The mean over the subgroup `members`. At q = 0, three Cartesian rows and columns may take the place of Q = 0.

    A response that has the symmetry of a smaller subgroup needs only one operation of each of its cosets. So the mean
    goes up a chain of subgroups, which takes about seven operations for the 96 of a cubic crystal.
    """
    for cosets in _chain(geometry.group, members):
        total_yQQ = response_yQQ.copy()
        for index in cosets:
            for total_QQ, response_QQ in zip(total_yQQ, response_yQQ, strict=True):
                total_QQ += _rotated(response_QQ, sphere_Qc, geometry.group[index], geometry.crystal)
        total_yQQ /= len(cosets) + 1
        response_yQQ = total_yQQ
    return response_yQQ


def _chain(group: Group, members: np.ndarray) -> list[list[int]]:
    """For each subgroup of a rising chain, one operation of every coset of the one before, but for that one itself."""

    def generated(elements: np.ndarray) -> np.ndarray:
        while True:
            closure = np.unique(group.products[elements[:, None], elements])
            if len(closure) <= len(elements):
                return closure
            elements = closure

    steps = []
    subgroup = np.array([0])
    while len(subgroup) < len(members):
        cosets = np.unique(group.products[members[:, None], subgroup].min(axis=1))[1:]
        larger = min((generated(np.r_[subgroup, index]) for index in cosets), key=len)
        steps.append(np.intersect1d(cosets, larger).tolist())
        subgroup = larger
    return steps


def _rotated(response_QQ: np.ndarray, sphere_Qc: np.ndarray, operation: Operation, crystal: Crystal) -> np.ndarray:
    """The image of a response under one operation, in the order of the same sphere."""
    order = positions_in(sphere_Qc, operation.rotate(sphere_Qc))
    optical = len(response_QQ) > len(sphere_Qc)
    if optical:
        order = np.r_[0, 1, order + 2]
        sphere_Qc = np.r_[np.zeros((2, 3)), sphere_Qc]
    rotated = operation.on_response(sphere_Qc, response_QQ)[1].take(order, axis=0).take(order, axis=1)
    if optical:
        cartesian = operation.cartesian(crystal)
        rotated[:3] = cartesian @ rotated[:3]
        rotated[:, :3] = rotated[:, :3] @ cartesian.T
    return rotated
