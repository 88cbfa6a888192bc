"""Spatial power spectra. k is an angular wavenumber, and power is a share of the field's variance."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import fft, sparse

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.simplices import Simplices
from fem_rd.patterns import rasterisation
from fem_rd.patterns.rasterisation import PixelField
from fem_rd.patterns.scaling import standardised

_PEAK_HALF_WIDTH = 0.3  # the dominant peak is what lies within this share of its wavenumber
_HARMONIC_HALF_WIDTH = 0.2  # the same for a peak that has strong harmonics beside it
_LANCZOS_STEPS = 150


@dataclass(frozen=True)
class Modes:
    """A spectrum, as the wavenumber and power of each mode. Wavenumbers closer than `resolution` cannot be told
    apart.
    """

    k: Floats
    power: Floats
    resolution: float

    def rings(self) -> tuple[Floats, Floats]:
        """The radial spectrum: evenly spaced wavenumbers, and the power in the ring about each.

        Each mode's power is shared between the two rings beside it, which keeps the mean wavenumber.
        """
        inner, outward = np.divmod(self.k / self.resolution, 1)
        ring, count = inner.astype(int), int(inner.max()) + 2
        power = np.zeros(count)
        power += np.bincount(ring, self.power * (1 - outward), count)
        power += np.bincount(ring + 1, self.power * outward, count)
        return np.arange(count, dtype=float) * self.resolution, power

    @cached_property
    def peak(self) -> tuple[float, float]:
        """The power-weighted mean wavenumber of the dominant peak, and the peak's power.

        The strongest ring is sought among rings 10% wide: a single one is too noisy, and would favour
        a long trend over the many modes of a pattern.
        """
        k, power = self.rings()
        below, ring = np.r_[0, power.cumsum()], np.arange(len(k))
        smoothed = below[np.minimum(ring + ring // 20 + 1, len(k))] - below[ring - ring // 20]
        return self.peak_near(k[1 + np.argmax(smoothed[1:])], _PEAK_HALF_WIDTH)

    def peak_near(self, centre: float, half_width: float = _HARMONIC_HALF_WIDTH) -> tuple[float, float]:
        """The mean wavenumber and the power of the peak near a wavenumber. `half_width` is a share of that."""
        share = 0.0
        # The second pass is centred on the mean of the first.
        for width, least in ((_PEAK_HALF_WIDTH, self.resolution), (half_width, 0.0)):
            near = (np.abs(self.k - centre) <= max(width * centre, least)) & (self.k > 0)
            if total := self.power[near].sum():
                centre, share = np.sum(self.k[near] * self.power[near]) / total, total
        return float(centre), float(share)


def modes(mesh: Mesh, values: Floats, simplices: Simplices | None = None) -> Modes:
    """The spectrum of a field on any mesh. Pass the mesh's `simplices` if they are at hand."""
    if mesh.grid:
        return _box_modes(rasterisation.rasterise_grid(mesh.grid, values))
    simplices = simplices or Simplices.of(mesh)
    if is_flat(mesh):
        return _box_modes(rasterisation.rasterise_simplices(simplices, values))
    k, power = _laplacian_modes(simplices, values)
    resolution = max(np.pi / np.ptp(mesh.points, axis=0).max(), k.max() / 1e4, np.diff(k).mean() if k[1:].size else 0)
    return Modes(k, power * bool(values.min() < values.max()), float(resolution))


def radial_spectrum(mesh: Mesh, values: Floats) -> tuple[Floats, Floats]:
    """Evenly spaced k from 0, and the power in each ring. It sums to 1, or to 0 for a constant."""
    return modes(mesh, values).rings()


def plane_spectrum(mesh: Mesh, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Rising kx and ky, and power[ky, kx], which sums to 1, or to 0 for a constant.

    An axis that is not periodic is tapered by a Hann window, or its edges would draw a cross.
    """
    if mesh.dimension != 2 or not is_flat(mesh):
        raise ScenarioError("a plane spectrum needs a flat two-dimensional mesh", "Use the radial spectrum.")
    pixels = (
        rasterisation.rasterise_grid(mesh.grid, values)
        if mesh.grid
        else rasterisation.rasterise_simplices(Simplices.of(mesh), values)
    )
    axes, windows = [], []
    for axis, (count, length) in enumerate(zip(pixels.values.shape, pixels.lengths, strict=True)):
        windows.append(np.ones(count - 1) if pixels.is_periodic(axis) else np.hanning(count + 2)[1:-1])
        axes.append(fft.fftshift(fft.fftfreq(len(windows[-1]), length / (count - 1) / (2 * np.pi))))
    window, (ky, kx) = np.outer(*windows), axes
    field = pixels.values[: len(ky), : len(kx)]
    power = np.abs(fft.fftshift(fft.fft2(window * (field - np.average(field, weights=window))))) ** 2
    power *= np.outer(pixels.interpolation_correction(ky), pixels.interpolation_correction(kx))
    rows, columns = np.abs(ky) <= pixels.max_wavenumber, np.abs(kx) <= pixels.max_wavenumber
    power = power[rows][:, columns]
    return kx[columns], ky[rows], power / (power.sum() or 1)


def is_flat(mesh: Mesh) -> bool:
    """Whether a mesh is no curved surface or line."""
    return mesh.dimension == mesh.points.shape[1]


def _box_modes(pixels: PixelField) -> Modes:
    """The spectrum in cosines, which are the modes of a box with zero flux; along a periodic axis, in Fourier modes."""
    amplitudes, axes, factors = pixels.values, [], []
    for axis, (count, length) in enumerate(zip(pixels.values.shape, pixels.lengths, strict=True)):
        if pixels.is_periodic(axis):
            amplitudes = fft.fft(amplitudes.take(np.arange(count - 1), axis), axis=axis, norm="forward")
            axes.append(fft.fftfreq(count - 1, length / (count - 1) / (2 * np.pi)))
            factors.append(np.ones(count - 1))
        else:
            amplitudes = fft.dct(amplitudes, type=1, axis=axis, norm="forward")
            axes.append(np.pi / length * np.arange(count))
            factors.append(rasterisation.trapezium_weights((count,)) * pixels.interpolation_correction(axes[-1]))
    k = np.sqrt(reduce(np.add.outer, [along**2 for along in axes]))
    resolution = np.pi / max(pixels.lengths)
    resolved = k <= max(pixels.max_wavenumber, resolution * (1 + 1e-9))
    power = (np.abs(amplitudes) ** 2 * reduce(np.multiply.outer, factors))[resolved]
    return Modes(k[resolved], power / (power.sum() or 1), max(resolution, k[resolved].max() / 1e6))


def _laplacian_modes(simplices: Simplices, values: Floats) -> tuple[Floats, Floats]:
    """The wavenumbers and their power on a curved surface or line, whose waves are its Laplacian's eigenfunctions.

    Lanczos' recurrence, started from the field, gives the Gauss quadrature of the field's spectral measure without
    finding any eigenfunction: Golub and Welsch (1969), Math. Comp. 23, 221–230.
    """
    operator = _scaled_laplacian(simplices)
    vector = np.sqrt(simplices.weights) * standardised(values, simplices.weights)
    previous, diagonal, off_diagonal = np.zeros_like(vector), [], [0.0]
    for _ in range(min(_LANCZOS_STEPS, len(vector))):
        product = operator @ vector - off_diagonal[-1] * previous
        diagonal.append(np.sum(product * vector))
        product -= diagonal[-1] * vector
        off_diagonal.append(np.sqrt(np.sum(product**2)))
        if off_diagonal[-1] <= 1e-10 * max(diagonal):
            break
        previous, vector = vector, product / off_diagonal[-1]
    eigenvalues, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(off_diagonal[1:-1], -1))
    # Lumped elements see a wave as slightly longer than it is: k²(1 − (kh)²/12), to leading order.
    kh = np.sqrt(np.maximum(eigenvalues, 0))
    return kh * (1 + np.minimum(kh, 2) ** 2 / 24) / simplices.spacing, vectors[0] ** 2


def _scaled_laplacian(simplices: Simplices) -> sparse.csr_array:
    """h²·M^(−½) K M^(−½), with linear elements and lumped mass."""
    nodes = simplices.corners.T
    gradients = simplices.gradients(slice(None)) * simplices.spacing
    gradients /= np.sqrt(simplices.weights[nodes])[:, :, None]
    entries = gradients @ gradients.swapaxes(1, 2) * (simplices.sizes / simplices.sizes.sum())[:, None, None]
    rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :])
    return sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())))
