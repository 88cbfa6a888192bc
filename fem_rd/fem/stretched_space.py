"""A space where a map has taken it, for all that is measured on the present habitat."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats, Ints
from fem_rd.fem.elements import FiniteElements
from fem_rd.fem.space import Space


class StretchedSpace(FiniteElements):
    """`volumes` is the factor by which each unknown's share has grown, and `spacing` that where it is now widest.

    Its integrals are those that the steps conserve, and agree with those of the moved cells to the mesh's accuracy.
    """

    def __init__(self, space: Space, points: Floats, volumes: Floats, spacing: float) -> None:
        mesh = replace(space.mesh, points=points, grid=None)
        super().__init__(mesh, space.lumped, space.periodic, space.coordinates)
        self.unstretched, self.volumes, self.spacing = space, volumes, spacing

    @cached_property
    def weights(self) -> Floats:
        space = self.unstretched
        if self.lumped or not np.ptp(self.volumes):
            return space.weights * space.on_nodes(self.volumes)
        return space.on_nodes(space.mass @ self.volumes / np.bincount(space.unknown_of))

    @cached_property
    def mass(self) -> sparse.csr_array:
        return sparse.diags_array(self.volumes, format="csr") @ self.unstretched.mass

    @cached_property
    def _numbering(self) -> tuple[Ints, Ints]:
        return self.unstretched.node_of, self.unstretched.unknown_of
