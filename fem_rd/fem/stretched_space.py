"""A space where a map has taken it, for all that is measured on the present habitat."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats
from fem_rd.fem.elements import FiniteElements
from fem_rd.fem.space import Space


class StretchedSpace(FiniteElements):
    """`volumes` is the factor by which each unknown's share has grown. A compartment is given its stretched `habitat`.

    Its integrals are those that the steps conserve, and agree with those of the moved cells to the mesh's accuracy.
    """

    def __init__(self, space: Space, points: Floats, volumes: Floats, habitat: Space | None = None) -> None:
        super().__init__(replace(space.mesh, points=points, grid=None), space.lumped, space.periodic, space.coordinates)
        self.unstretched, self.volumes, self._habitat = space, volumes, habitat
        self.is_inside, self.is_membrane = space.is_inside, space.is_membrane
        self._numbering = space.node_of, space.unknown_of

    @property
    def habitat(self) -> Space:
        return self._habitat or self

    @cached_property
    def weights(self) -> Floats:
        space = self.unstretched
        if self.lumped or not np.ptp(self.volumes[self.is_inside]):
            return space.weights * space.on_nodes(self.volumes)
        return space.on_nodes(self.is_inside * (space.mass @ self.volumes) / np.bincount(space.unknown_of))

    @cached_property
    def mass(self) -> sparse.csr_array:
        return sparse.diags_array(self.volumes, format="csr") @ self.unstretched.mass
