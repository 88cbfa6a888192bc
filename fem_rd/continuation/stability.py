"""The growing modes of a steady state: all of them, or else the word that their number is unknown."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eig, ordqz

from fem_rd.analysis.linearisation import Complexes
from fem_rd.arrays import Floats
from fem_rd.continuation.arnoldi import MOST_MODES, Region, search
from fem_rd.continuation.equations import Failure, Linearisation
from fem_rd.continuation.metric import Metric, pace
from fem_rd.continuation.newton import Slope
from fem_rd.continuation.pencil import Pencil, pencil

_RATIO = 100  # between the outer and inner radius of a region
_SPLITS = 2


@dataclass(frozen=True, eq=False)
class Spectrum:
    """`values` are the rightmost eigenvalues in order: first the growing ones, then estimates of the next."""

    values: Complexes
    modes: Complexes  # (growing, size), in the metric's units
    span: Floats  # (growing, size): all changes that grow, which `modes` fail to span where two of them merge
    pace: float
    doubt: str = ""  # why there may be more that grow
    blur: float = 0.0  # rates below this are lost in rounding, and do not count as growth

    @property
    def count(self) -> int | None:
        return None if self.doubt else len(self.modes)

    @property
    def is_stable(self) -> bool | None:
        return False if len(self.modes) else None if self.doubt else True

    @property
    def is_marginal(self) -> bool:
        return bool(np.any(abs(self.values.real) <= self.blur))

    def rate(self, index: int) -> float:
        """The real part of one of `values`, or NaN."""
        return float(self.values[index].real) if 0 <= index < len(self.values) else math.nan

    def nearest(self, root: complex) -> complex:
        """The one of `values` that is nearest, or the root itself if there are none."""
        return complex(min(self.values, key=lambda value: abs(value - root), default=root))


def spectrum(slope: Slope, with_delays: bool = True) -> Spectrum:
    """Without delays the same eigenvalues are 0, and that is all that folds and branch points need."""
    metric, problem, linear = slope.plane.metric, slope.plane.problem, slope.linear
    if not with_delays:
        linear = Linearisation(linear.jacobian, (), linear.dissipation)
    rate, state = pace(linear, metric.unknowns), slope.position[:-1]
    try:
        if not problem.at(float(slope.position[-1])).is_smooth(state, metric.scales):
            raise Failure("the reactions have no Jacobian where species are absent")
        return _growing(pencil(linear, slope.neutral, metric), metric, rate)
    except Failure as failure:
        none = np.zeros((0, len(state)))
        return Spectrum(np.zeros(0, complex), none.astype(complex), none, rate, str(failure))


def _growing(problem: Pencil, metric: Metric, rate: float) -> Spectrum:
    reach = 1.01 * max(problem.reach, rate)
    rings = math.ceil(math.log(reach / (10 * rate), _RATIO)) if reach > 10 * rate else 0
    radii = np.geomspace(4 * rate, reach, rings + 1) if rings else [reach]
    pending = [Region(inner, outer) for inner, outer in zip([0, *radii], radii, strict=False)]
    basis, estimates, doubt = np.zeros((0, problem.mass.shape[0])), np.zeros(0, complex), ""
    random, splits = np.random.default_rng(0), 0
    while pending and not doubt:
        region = pending.pop(0)
        found = search(problem.transform(region.shift), region, basis, random)
        basis, estimates = found.basis, estimates if region.inner else found.estimates
        if found.is_complete:
            continue
        if len(basis) > MOST_MODES:
            doubt = f"more than {MOST_MODES} modes grow or hardly decay"
        elif (splits := splits + 1) > _SPLITS:
            doubt = "too many modes lie near the imaginary axis to be told apart"
        middle = math.sqrt(region.inner * region.outer) or region.outer / 30
        pending[:0] = [Region(region.inner, middle), Region(middle, region.outer)]

    stiffest = np.median(abs(problem.matrix.diagonal()) / problem.mass.diagonal())
    blur = float(1e-10 * rate + 2e-15 * stiffest)
    values, modes, span = _eigenpairs(problem, basis, blur)
    grows, size = values.real > blur, metric.unknowns.size
    rest = np.concatenate([values[~grows], estimates[estimates.real < 0]])
    order = np.argsort(-values[grows].real, kind="stable")
    listed = np.concatenate([values[grows][order], rest[np.argsort(-rest.real, kind="stable")][:20]])
    return Spectrum(listed, modes[grows][order][:, :size], span[:, :size], rate, doubt, blur)


def _eigenpairs(problem: Pencil, basis: Floats, blur: float) -> tuple[Complexes, Complexes, Floats]:
    """Within an invariant subspace, and a basis of its growing part. Forces on neutral modes are projected out."""
    if not len(basis):
        return np.zeros(0, complex), basis.astype(complex), basis
    forces = np.linalg.qr(problem.columns.T)[0].T
    loads = basis @ problem.mass
    tests = loads - loads @ forces.T @ forces
    matrix, mass = tests @ (problem.matrix @ basis.T), tests @ loads.T
    values, mixtures = eig(matrix, mass)
    try:
        *_, ordered = ordqz(matrix, mass, sort=lambda alpha, beta: alpha.real * beta > blur * beta**2)
    except ValueError:
        raise Failure("modes that grow cannot be told from those that do not") from None
    return values, (mixtures.T @ basis).astype(complex), ordered.T[: np.sum(values.real > blur)] @ basis
