"""What finite elements and finite differences have in common: nodes, unknowns, a mass and a stiffness."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.fem.patch import CellPatch, QuadratureRule
from fem_rd.fem.sites import QuadraturePoints, Sites
from fem_rd.mesh.coordinates import CARTESIAN, Coordinates
from fem_rd.mesh.mesh import Cells, Grid, Mesh
from fem_rd.mesh.periodic import periodic_images
from fem_rd.mesh.reference_cells import CellKind
from fem_rd.mesh.topology import cells_of_facets

Coefficient = Callable[[Sites], Floats]


class Space(ABC):
    """A discrete function space. Results live on its nodes, and matrices act on its unknowns.

    The unknowns are the nodes with periodic copies joined.
    """

    mesh: Mesh
    grid: Grid | None
    periodic: tuple[int, ...]
    lumped: bool
    is_membrane = False  # whether its cells are facets of the habitat
    coordinates: Coordinates = CARTESIAN  # whose volume element is in every weight and matrix

    @property
    def habitat(self) -> "Space":
        """The space of the whole habitat, which has the same nodes and unknowns. See `CompartmentSpace`."""
        return self

    @cached_property
    def compartments(self) -> dict[object, "Space"]:
        """The spaces that have been made on parts of this one."""
        return {}

    @cached_property
    def is_inside(self) -> Bools:
        """For each unknown, whether a species with this space lives there."""
        return np.ones(self.size, dtype=bool)

    @property
    def has_node(self) -> Bools:
        """As `is_inside`, for each node."""
        return self.is_inside[self.unknown_of]

    @cached_property
    def edge(self) -> tuple[Cells, ...]:
        """The facets that bound its cells."""
        return self.mesh.boundaries["all"]

    def own_facets(self, facets: tuple[Cells, ...]) -> tuple[Cells, ...]:
        """Where a condition that is given on these facets of the habitat holds in this space."""
        return facets

    def own_cell_values(self, data: Floats) -> Floats:
        """A value for each of its cells, from one for each of the habitat's."""
        return data

    @property
    @abstractmethod
    def points(self) -> Floats:
        """(nodes, axes)."""

    @property
    @abstractmethod
    def weights(self) -> Floats:
        """(nodes,): `weights @ u` is the integral of u."""

    @property
    @abstractmethod
    def flux_sites(self) -> Sites:
        """Where transport is evaluated."""

    @property
    @abstractmethod
    def volume_sites(self) -> Sites:
        """The sites whose sums agree with the mass matrix."""

    @property
    def gauss_sites(self) -> Sites:
        """The most accurate rule that this space has."""
        return self.volume_sites

    @abstractmethod
    def _stiffness(self, coefficient: Coefficient | None) -> sparse.csr_array: ...

    @cached_property
    def mass(self) -> sparse.csr_array:
        return sparse.diags_array(self.unknown_weights, format="csr")

    def solve_mass(self, load: Floats) -> Floats:
        """M⁻¹ load: the function whose integrals against the test functions are `load`."""
        return load / self.mass.diagonal() if self.lumped else self._mass_factor.solve(load)

    @cached_property
    def _mass_factor(self) -> SuperLU:
        return splu(self.mass.tocsc(), permc_spec="MMD_AT_PLUS_A")

    def stiffness(self, coefficient: Coefficient | None = None) -> sparse.csr_array:
        """∫ coefficient ∇u·∇v, symmetric and with rows that sum to zero."""
        return (
            self._laplacian if coefficient is None else _with_exact_symmetry(self.joined(self._stiffness(coefficient)))
        )

    @cached_property
    def _laplacian(self) -> sparse.csr_array:
        return _with_exact_symmetry(self.joined(self._stiffness(None)))

    @cached_property
    def _numbering(self) -> tuple[Ints, Ints]:
        if not self.periodic:
            return (np.arange(len(self.points)),) * 2
        return np.unique(periodic_images(self.mesh, self.periodic), return_inverse=True)

    @property
    def node_of(self) -> Ints:
        """The node that stands for each unknown."""
        return self._numbering[0]

    @property
    def unknown_of(self) -> Ints:
        """The unknown of each node."""
        return self._numbering[1]

    @property
    def size(self) -> int:
        return len(self.node_of)

    @cached_property
    def unknown_weights(self) -> Floats:
        """The weights of the unknowns in an integral, which are the lumped mass."""
        return np.bincount(self.unknown_of, self.weights).astype(float) if self.periodic else self.weights

    def on_nodes(self, values: Floats) -> Floats:
        """A copy of values on the unknowns, along the last axis."""
        return values[..., self.unknown_of] if self.periodic else values.copy()

    def field(self, values: Floats) -> Floats:
        """As `on_nodes`, with NaN where the species does not live."""
        return self.on_nodes(values if self is self.habitat else np.where(self.is_inside, values, np.nan))

    def of_field(self, field: Floats) -> Floats:
        """The inverse of `field`, with 0 where the species does not live."""
        return np.where(self.is_inside, field[self.node_of], 0.0)

    def shared(self, nodal: Floats) -> Floats:
        """Nodal values, with the periodic copies of each node given their mean."""
        if not self.periodic:
            return nodal
        return self.on_nodes(np.bincount(self.unknown_of, nodal) / np.bincount(self.unknown_of))

    def of_unknowns(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """A matrix that takes values on the nodes, made to take the unknowns."""
        if not self.periodic:
            return matrix
        nodes = len(self.points)
        return matrix @ sparse.csr_array((np.ones(nodes), (np.arange(nodes), self.unknown_of)))

    def joined(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """RᵀAR, where R copies each unknown to its nodes."""
        return self.of_unknowns(self.of_unknowns(matrix).T).T.tocsr()

    @property
    def measure(self) -> float:
        """The habitat's length, area or volume."""
        return float(self.weights.sum())

    @cached_property
    def bounds(self) -> Floats:
        """The bounding box, (low and high, axes)."""
        return np.array([[extreme(axis) for axis in self.points.T] for extreme in (np.min, np.max)])

    def displacements(self, origins: Floats, targets: Floats) -> Floats:
        """The vectors from some points to others nearby, across a periodic side where that way is shorter."""
        vectors = targets - origins
        for axis in self.periodic:
            period = self.bounds[1, axis] - self.bounds[0, axis]
            vectors[:, axis] -= period * np.rint(vectors[:, axis] / period)
        return vectors

    @cached_property
    def spacing(self) -> float:
        """The typical distance between neighbouring nodes."""
        if self.grid:
            return max(self.grid.spacing)
        pairs = np.concatenate([block.nodes[:, :2] for block in self.mesh.cells])
        lengths = np.linalg.norm(self.points[pairs[:, 0]] - self.points[pairs[:, 1]], axis=1)
        return float(np.median(lengths)) / self.mesh.order

    @cached_property
    def node_sites(self) -> "NodeSites":
        return NodeSites(self)

    def boundary_sites(
        self, facets: Sequence[Cells], rule: Callable[[CellKind], QuadratureRule] | None = None
    ) -> QuadraturePoints:
        """The quadrature points on some boundary facets. By default their rule agrees with the mass matrix."""
        from fem_rd.fem import bases

        rule = rule or (bases.vertex_rule if self.lumped else bases.gauss_rule)
        patches = [
            CellPatch(self.points, block, cells_of_facets(self.mesh, block), rule(block.kind), self.coordinates)
            for block in facets
        ]
        return QuadraturePoints(self.mesh, patches)


class NodeSites:
    """The nodes as sites."""

    gradients = ()

    def __init__(self, space: Space) -> None:
        self.space, self.points = space, space.points

    @property
    def weights(self) -> Floats:
        return self.space.weights

    @cached_property
    def values(self) -> sparse.csr_array:
        return sparse.eye_array(len(self.points), format="csr")

    def from_cells(self, data: Floats) -> Floats:
        """The mean over the cells round each node, weighted by their measure."""
        from fem_rd.fem import bases

        total, share, first = np.zeros(len(self.points)), np.zeros(len(self.points)), 0
        for block in self.space.mesh.cells:
            numbers = first + np.arange(len(block))
            if self.space.coordinates.is_radial and block.kind.order == 1:
                patch = CellPatch(self.points, block, numbers, bases.gauss_rule(block.kind), self.space.coordinates)
                sizes = patch.weights @ patch.shape
            else:
                patch = CellPatch(self.points, block, numbers, bases.centroid_rule(block.kind), self.space.coordinates)
                sizes = np.broadcast_to(patch.weights / block.nodes.shape[1], block.nodes.shape)
            share += np.bincount(block.nodes.ravel(), sizes.ravel(), len(share))
            total += np.bincount(block.nodes.ravel(), (sizes * data[numbers, None]).ravel(), len(share))
            first += len(block)
        return self.space.shared(total) / np.maximum(self.space.shared(share), np.finfo(float).tiny)


def _with_exact_symmetry(stiffness: sparse.csr_array) -> sparse.csr_array:
    """Make exact what assembly leaves true only to rounding: symmetry, zero row sums, and zero entries.

    The first two conserve mass. The last keeps the factors of a right-angled mesh sparse and of one sign.
    """
    upper, diagonal = sparse.triu(stiffness, k=1, format="coo"), stiffness.diagonal()
    upper.data[np.abs(upper.data) <= 1e-13 * np.minimum(diagonal[upper.row], diagonal[upper.col])] = 0
    upper.eliminate_zeros()
    links = (upper + upper.T).tocsr()
    return (links - sparse.diags_array(links.sum(axis=1))).tocsr()
