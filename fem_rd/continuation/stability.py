"""The linear stability of a steady state: all its growing modes, or else the reason why their number is unknown."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eig, ordqz

from fem_rd.analysis.linearisation import Complexes
from fem_rd.arrays import Floats
from fem_rd.continuation.arnoldi import MAX_MODES, HalfAnnulus, find_eigenvalues
from fem_rd.continuation.eigenproblem import Eigenproblem, eigenproblem
from fem_rd.continuation.equations import SteadyLinearisation
from fem_rd.continuation.metric import Metric, typical_rate
from fem_rd.continuation.newton import BorderedJacobian
from fem_rd.continuation.non_normality import (
    first_log_scales,
    log_transient_growth,
    resolvent_log_scales,
    unbalanced_mode,
)
from fem_rd.continuation.problem import NeutralModes
from fem_rd.fem.coupled_matrix import CoupledMatrix
from fem_rd.newton import NotConverged

_RADIUS_RATIO = 100  # between the outer and inner radius of a region
_MAX_SPLITS = 2
_MAX_BALANCINGS = 12
_ACCURACY = 1e-5  # of an eigenvalue, relative to its size or the typical rate; a worse one is sought again
_SIGN_MARGIN = 1e3  # a real part so many times its estimated error has a certain sign
_ILL_CONDITIONED = "rounding moves the eigenvalues too far, as it can in a vortex, or where species drift differently"


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The rightmost eigenvalues of a steady state, and the eigenvectors of those that grow.

    `values` are in order of falling real part: first the growing ones, then estimates of the next.
    """

    values: Complexes
    modes: Complexes  # (growing, size and history), in the units of `problem`
    subspace: Floats  # (growing, size): all changes that grow, which `modes` fail to span where two of them merge
    typical_rate: float
    why_incomplete: str = ""  # why there may be more that grow
    rounding_level: float = 0.0  # rates below this are lost in rounding, and do not count as growth
    problem: Eigenproblem | None = None
    doubtful: tuple[complex, ...] = ()  # where other scales might give better eigenvalues

    @property
    def count(self) -> int | None:
        """The number of growing modes, or None if it is unknown."""
        return None if self.why_incomplete else len(self.modes)

    @property
    def is_stable(self) -> bool | None:
        return False if len(self.modes) else None if self.why_incomplete else True

    @property
    def is_marginal(self) -> bool:
        """Whether some mode's growth rate is 0 to within rounding."""
        return bool(np.any(abs(self.values.real) <= self.rounding_level))

    @cached_property
    def convective_growth(self) -> float:
        """The log₁₀ of a factor by which a drift lets disturbances of a stable state grow; 0 without a strong drift."""
        if not (self.is_stable and self.problem and self.problem.log_scales.any()):
            return 0.0
        frequencies = {0.0, *abs(self.values[:1].imag)}
        growths = (log_transient_growth(self.problem, complex(self.typical_rate / 100, each)) for each in frequencies)
        return max(0.0, *growths) / math.log(10)

    @property
    def is_convectively_unstable(self) -> bool:
        """Whether the state is stable, but disturbances grow a million times before the drift takes them away."""
        return self.convective_growth >= 6

    def eigenvectors(self, indices: list[int]) -> Complexes:
        """Those of some growing modes, as (modes, size) in the metric's units."""
        assert self.problem is not None
        offset = 1e-6 * self.typical_rate  # far beside the spread of a multiple eigenvalue, whose modes then stay apart
        return np.array([unbalanced_mode(self.problem, self.modes[i], self.values[i] + offset) for i in indices])

    def rate(self, index: int) -> float:
        """The real part of one of `values`, or NaN."""
        return float(self.values[index].real) if 0 <= index < len(self.values) else math.nan

    def nearest(self, root: complex) -> complex:
        """The one of `values` that is nearest, or the root itself if there are none."""
        return complex(min(self.values, key=lambda value: abs(value - root), default=root))


def spectrum(bordered: BorderedJacobian, with_delays: bool = True) -> Spectrum:
    """The spectrum at the position of a Jacobian.

    Without `with_delays` every lag is taken as 0. The same eigenvalues are then 0, which is all that folds and branch
    points need.
    """
    metric, problem, linear = bordered.constraint.metric, bordered.constraint.problem, bordered.linear
    if not with_delays:
        linear = SteadyLinearisation(linear.jacobian, (), linear.dissipation)
    rate, state = typical_rate(linear, metric.unknowns), bordered.position[:-1]
    try:
        if not problem.at(float(bordered.position[-1])).is_smooth(state, metric.scales):
            raise NotConverged("the reactions have no Jacobian where species are absent")
        return _balanced_spectrum(linear, bordered.neutral, metric, rate)
    except NotConverged as failure:
        none = np.zeros((0, len(state)))
        return Spectrum(
            values=np.zeros(0, complex),
            modes=none.astype(complex),
            subspace=none,
            typical_rate=rate,
            why_incomplete=str(failure),
        )


def leading_eigenvalue(bordered: BorderedJacobian, stable: Spectrum) -> complex | None:
    """The rightmost eigenvalue of a stable state, by the same search from a line further left. None if that fails."""
    assert stable.problem is not None
    rate, logs = stable.typical_rate, stable.problem.log_scales
    abscissa = 1.05 * np.nan_to_num(stable.rate(0)) - 1e-3 * rate
    with suppress(NotConverged):
        for _ in range(8):
            found = _balanced_spectrum(
                bordered.linear, bordered.neutral, bordered.constraint.metric, rate, log_scales=logs, abscissa=abscissa
            )
            if found.count != 0:
                return found.values[0] + abscissa if found.count else None
            abscissa = 1.2 * (abscissa + np.nan_to_num(found.rate(0)))
    return None


def _balanced_spectrum(
    linear: SteadyLinearisation,
    neutral: NeutralModes,
    metric: Metric,
    rate: float,
    *,
    log_scales: Floats | None = None,
    abscissa: float = 0.0,
) -> Spectrum:
    """The spectrum in balanced units, which are improved for as long as some eigenvalue is in doubt."""
    logs = first_log_scales(linear, neutral, metric.unknowns, rate) if log_scales is None else log_scales
    attempts = []
    for _ in range(_MAX_BALANCINGS):
        problem = eigenproblem(linear, neutral, metric, logs, abscissa=abscissa)
        with np.errstate(over="ignore", invalid="ignore"):
            attempts.append(found := _growing_modes(problem, metric, rate))
        if not found.doubtful or len(neutral) or isinstance(linear.jacobian, CoupledMatrix):
            break
        change = resolvent_log_scales(problem, max(found.doubtful, key=np.real) + 0.01 * rate)
        if not 3 < np.ptp(change) < np.inf:
            break
        logs = logs + change
    return max(reversed(attempts), key=lambda found: (found.count is not None, found.is_stable is not None))


def _growing_modes(problem: Eigenproblem, metric: Metric, rate: float) -> Spectrum:
    """Searches the right half-plane out to the problem's bound, one half-annulus at a time."""
    bound = 1.01 * max(problem.bound, rate)
    annuli = math.ceil(math.log(bound / (10 * rate), _RADIUS_RATIO)) if bound > 10 * rate else 0
    radii = np.geomspace(4 * rate, bound, annuli + 1) if annuli else [bound]
    pending = [HalfAnnulus(inner, outer) for inner, outer in zip([0, *radii], radii, strict=False)]
    basis, estimates, why_incomplete = np.zeros((0, problem.mass.shape[0])), np.zeros(0, complex), ""
    random, splits, perturbation, doubtful = np.random.default_rng(0), 0, 0.0, list[complex]()
    while pending and not why_incomplete:
        region = pending.pop(0)
        found = find_eigenvalues(problem.shift_invert(region.shift), region, basis, random)
        basis, estimates = found.basis, estimates if region.inner else found.estimates
        perturbation = max(perturbation, found.perturbation)
        if found.is_complete:
            continue
        if found.spurious:
            why_incomplete, doubtful = _ILL_CONDITIONED, list(found.spurious)
        elif len(basis) > MAX_MODES:
            why_incomplete = f"more than {MAX_MODES} modes grow or hardly decay"
        elif (splits := splits + 1) > _MAX_SPLITS:
            why_incomplete = "too many modes lie near the imaginary axis to be told apart"
            doubtful = list(found.estimates)
        middle = math.sqrt(region.inner * region.outer) or region.outer / 30
        pending[:0] = [HalfAnnulus(region.inner, middle), HalfAnnulus(middle, region.outer)]

    masses = problem.mass.diagonal()
    stiffest = np.median(abs(problem.matrix.diagonal())[masses > 0] / masses[masses > 0])
    stiffest = stiffest if masses.all() else max(stiffest, problem.bound / 20)  # the diagonal omits the constraints
    rounding_level = float(1e-10 * rate + 2e-15 * stiffest)
    values, errors, modes, subspace = _eigenpairs(problem, basis, rounding_level, perturbation)
    is_rough = ~(errors < _ACCURACY * np.maximum(abs(values), rate))
    is_unsure = is_rough & ~(abs(values.real) > _SIGN_MARGIN * errors)
    doubtful += list(values[is_unsure | (is_rough & (values.real > 0))])
    why_incomplete = why_incomplete or _ILL_CONDITIONED * bool(is_unsure.any())
    grows, size = (values.real > rounding_level) & ~is_unsure, metric.unknowns.size
    rest = np.concatenate([values[~grows & ~is_unsure], estimates[estimates.real < 0]])
    order = np.argsort(-values[grows].real, kind="stable")
    listed = np.concatenate([values[grows][order], rest[np.argsort(-rest.real, kind="stable")][:20]])
    lengths = np.linalg.norm(subspace[:, :size], axis=1)  # a direction may lie wholly in the history of a delay
    return Spectrum(
        values=listed,
        modes=modes[grows][order],
        subspace=subspace[lengths > 1e-6 * lengths.max(initial=0), :size],
        typical_rate=rate,
        why_incomplete=why_incomplete,
        rounding_level=rounding_level,
        problem=problem,
        doubtful=tuple(doubtful),
    )


def _eigenpairs(
    problem: Eigenproblem, basis: Floats, rounding_level: float, perturbation: float
) -> tuple[Complexes, Floats, Complexes, Floats]:
    """The eigenvalues within an invariant subspace, their errors and eigenvectors, and a basis of its growing part.

    An error is how far the eigenvalue moves under a random `perturbation`. Forces on neutral modes are projected out.
    """
    if not len(basis):
        return np.zeros(0, complex), np.zeros(0), basis.astype(complex), basis
    forces = np.linalg.qr(problem.columns.T)[0].T
    loads = (problem.mass @ basis.T).T
    tests = loads - loads @ forces.T @ forces
    matrix, mass = tests @ (problem.matrix @ basis.T), tests @ loads.T
    values, mixtures = eig(matrix, mass)
    noise = perturbation * np.random.default_rng(0).standard_normal(matrix.shape)
    errors = abs(values[:, None] - np.linalg.eigvals(np.linalg.solve(mass, matrix) + noise)).min(axis=1)
    try:
        *_, ordered = ordqz(matrix, mass, sort=lambda alpha, beta: alpha.real * beta > rounding_level * beta**2)
    except ValueError:
        raise NotConverged("modes that grow cannot be told from those that do not") from None
    return (
        values,
        errors,
        (mixtures.T @ basis).astype(complex),
        ordered.T[: np.sum(values.real > rounding_level)] @ basis,
    )
