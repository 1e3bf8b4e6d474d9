"""The fit of a moiré lattice to a map, with the slow distortion of a real sample.

The map is taken as Σ c exp(i(m φ₁ + n φ₂)), where each phase is a plane g·r plus a smooth
deviation. Those are the geometric phases of de Jong et al., Nat. Commun. 13, 70 (2022). Here they
come from least squares with all harmonics, so that sharp domains and the map's edges bias nothing.
Each row and column has a free offset, and dirt gets little weight.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from moireplate.core.constants import Complexes, Flags, Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.maps.peaks import Map, Spectrum, candidate_lattices, without_lines
from moireplate.structure.geometry import obtuse_basis

#: The fit uses up to this many pixels for each period, and about this many along a side.
_PIXELS_PER_PERIOD, _PIXELS = 14, 350
#: Harmonics go up to this m² + mn + n².
_LAST_FAMILY = 13
#: The deviations are smooth over this share of a period, as a Gaussian's standard deviation.
_SMOOTH = 0.8
_STEPS = 6
#: With this many periods a side, the first waves alone are exact, and their start is close.
_MANY_PERIODS = 20
#: The check figure shows at most this many rows of spots.
_SHOWN = 9
#: A residual of this many standard deviations halves a pixel's weight.
_OUTLIER = 3.0
#: A map shows stripes if its `Lattice.balance` is below this.
_STRIPES = 0.1
#: So many lattices are tried. The best needs this many rows of spots in view.
_TRIED, _FEWEST_ROWS = 3, 1.6
#: These take a lattice's waves to those of one with two, three or four times the area.
_LONGER = np.linalg.inv(
    [[[2, 0], [0, 1]], [[1, 0], [0, 2]], [[1, -1], [1, 1]], [[1, -1], [1, 2]], [[2, 0], [0, 2]]]
)


@dataclass(frozen=True)
class Lattice:
    """A moiré, as fitted to `image`, which is the map after levelling and binning."""

    image: Map
    #: (2, 2), in 1/Å: the mean first waves, as rows. (4, 4): the covariance of their components.
    waves: Floats
    covariance: Floats
    #: (rows, columns, 2): the two phases. Both are multiples of 2π where AA is taken to be.
    phases: Floats
    #: (rows, columns, 2, 2): the local first waves.
    local_waves: Floats
    #: The share of the variance that the fit explains, of all that is no longer than the moiré.
    explained: float
    #: The amplitude of the strongest wave that is not along the strongest of all, over that one's.
    balance: float
    #: How near the pattern of one cell is to three-fold symmetry, at most 1.
    symmetry: float

    @property
    def rows_in_view(self) -> float:
        """The number of periods across the map, of the longest of the three first waves."""
        star = np.array([*self.waves, self.waves.sum(axis=0)])
        return float(np.linalg.norm(star * self.image.size, axis=1).min() / (2 * np.pi))

    @property
    def misfit(self) -> float:
        """The share that is not explained, allowing for the one cell that any lattice would fit."""
        cells = np.linalg.det(self.waves) * self.image.size.prod() / (2 * np.pi) ** 2
        return float((1 - self.explained) / max(1 - 1 / cells, 0.1))

    @property
    def shown_size(self) -> Floats:
        """The width and height (2,) in Å of the middle part, which the check figure shows."""
        return np.minimum(self.image.size, _SHOWN * 2 * np.pi / np.linalg.norm(self.waves[0]))

    @property
    def is_inner(self) -> Flags:
        """Which pixels have a value, and lie far enough from the edges for their local waves."""
        margin = np.minimum(np.pi / np.linalg.norm(self.waves[0]), self.image.size / 6)
        is_inside = (np.abs(self.image.points) < self.image.size / 2 - margin).all(axis=-1)
        return is_inside & np.isfinite(self.image.values)

    def phases_at(self, points: Floats) -> Floats:
        """Return the phases (..., 2) at `points` (..., 2), in Å from the middle of the map."""
        x, y = self.image.points[0, :, 0], self.image.points[:, 0, 1]
        between = scipy.interpolate.RegularGridInterpolator(
            (y, x), self.phases, bounds_error=False, fill_value=None
        )
        return between(points[..., ::-1])

    def spots(self) -> Floats:
        """Return the centres (spots, 2) of the AA regions that are in view, in Å."""
        turns, points = self.phases.reshape(-1, 2) / (2 * np.pi), self.image.points.reshape(-1, 2)
        nearest_first = np.argsort(np.linalg.norm(turns - turns.round(), axis=1))
        own = nearest_first[np.unique(turns[nearest_first].round() @ [1, 1j], return_index=True)[1]]
        spots = points[own] - 2 * np.pi * (turns - turns.round())[own] @ np.linalg.inv(self.waves).T
        return spots[(np.abs(spots) < self.image.size / 2).all(axis=1)]

    def corrected(self, matrix: Floats) -> "Lattice":
        """Return it with each wave vector k replaced by k @ `matrix` (2, 2)."""
        both = np.kron(np.eye(2), matrix)
        waves, local = self.waves @ matrix, self.local_waves @ matrix
        return replace(
            self, waves=waves, local_waves=local, covariance=both.T @ self.covariance @ both
        )

    def averaged_with(self, other: "Lattice") -> "Lattice":
        """Return the mean with a scan in the opposite direction, in which steady drift cancels."""
        relabelling = (self.waves @ np.linalg.inv(other.waves)).round()
        matrix = np.linalg.solve(self.waves, relabelling @ other.waves)
        if abs(round(np.linalg.det(relabelling))) != 1 or np.abs(matrix - np.eye(2)).max() > 0.45:
            raise MoireplateError(
                "The two scans do not show the same moiré.",
                "Give two of one area, of the same size, and both the same way up.",
            )
        mean, both = self.corrected((matrix + np.eye(2)) / 2), np.kron(relabelling, np.eye(2))
        return replace(mean, covariance=(self.covariance + both @ other.covariance @ both.T) / 4)


def fitted_lattice(image: Map, high: float = math.inf) -> Lattice:
    """Return the moiré in a map, or refuse a map with none. Its waves are below `high`, in 1/Å."""
    level, best = image.levelled(), None
    candidates, sure = candidate_lattices(level.clipped(1.5), high)

    def stands_out(lattice: Lattice, is_final: bool = False) -> bool:
        if lattice.balance < _STRIPES and lattice.explained > 0.8:
            raise MoireplateError(
                "No moiré was found, but only stripes.",
                "Choose another channel. The twist and the strain need rows in two directions.",
            )
        orders = sure @ np.linalg.inv(lattice.waves)
        is_own = (np.abs(orders - orders.round()) < 0.25) & (np.abs(orders) < 2.5)
        own = orders[is_own.all(axis=1)].round()
        # A few periods leave no noise to compare their peaks with. Any rough surface has as many
        # hills, so there the fit must be close, and have a moiré's symmetry.
        has_two_peaks = np.linalg.det(own.T @ own) > 0.5
        is_close = lattice.explained * (lattice.symmetry if is_final else 1) > 0.5
        return lattice.balance > _STRIPES and (has_two_peaks or is_close)

    def best_of(old: Lattice | None, rivals: Iterable[Floats]) -> Lattice | None:
        """A rival has to explain much more than a lattice that has the stronger peaks."""
        fits = (_refined(level.clipped(4), waves, old) for waves in rivals)
        new = min(filter(stands_out, fits), key=lambda one: one.misfit, default=None)
        return new if new and (not old or new.misfit < 0.7 * old.misfit) else old

    for waves in candidates[:_TRIED]:
        if (best := best_of(best, [waves])) and best.explained > 0.3:
            break
    # With few periods in view, the peaks that stand out may be harmonics of a longer moiré.
    if best and best.rows_in_view < 7 and best.explained < 0.8:
        longer = [obtuse_basis(one) @ one for one in _LONGER @ best.waves]
        best = best_of(best, (one if np.linalg.det(one) > 0 else one[::-1] for one in longer))
    if best is None or not stands_out(best, is_final=True):
        raise MoireplateError(
            "No moiré was found: no two sets of rows stand out from the noise.",
            "Choose another channel, or crop away steps and dirt. A period needs four pixels.",
        )
    if best.rows_in_view < _FEWEST_ROWS:
        raise MoireplateError(
            "No moiré was found that has two rows of spots in view each way.",
            "Give a larger map, or measure the three periods yourself.",
        )
    return best


def _harmonics(waves: Floats, step: Floats, last_family: float) -> Integers:
    """Return the orders (harmonics, 2) that the pixels resolve, one of each opposite pair."""
    orders = np.indices((17, 17)).reshape(2, -1).T - 8
    families = (orders**2).sum(axis=1) - orders.prod(axis=1)
    is_resolved = (np.abs(orders @ waves) * step < 0.9 * np.pi).all(axis=1) | (families == 1)
    return orders[(orders @ [17, 1] > 0) & (families <= last_family) & is_resolved]


def _refined(level: Map, waves: Floats, rival: Lattice | None) -> Lattice:
    """Fit from these first waves, with a rival's pixels and as short waves, to compare the two."""
    period = 2 * np.pi / math.sqrt(np.linalg.det(waves))
    coarsest = np.clip(level.size.max() / _PIXELS, period / _PIXELS_PER_PERIOD, period / 3)
    image = rival.image if rival else level.binned(float(coarsest))
    area_ratio = np.linalg.det(rival.waves) / np.linalg.det(waves) if rival else 1
    is_large = image.size.prod() > (_MANY_PERIODS * period) ** 2
    last_family = 1 if is_large else _LAST_FAMILY * np.clip(area_ratio, 1, 4)
    values, known = np.nan_to_num(image.values), np.isfinite(image.values) * 1.0
    points, orders = image.points, _harmonics(waves, image.step, last_family)
    widths = _SMOOTH * period / image.step[::-1]
    #: A plane's three shapes, (rows, columns, 3), and how much of each the two phases hold.
    plane = np.concatenate([points, np.ones_like(points[..., :1])], axis=-1)
    slopes = np.vstack([waves.T, np.zeros(2)])

    def smoothed(fields: np.ndarray, factor: float = 1.0) -> np.ndarray:
        return _blurred(fields, factor * widths)

    def flattened(fields: Floats) -> Floats:
        """Also take out the steps and ripples that are longer than the moiré."""
        fields = np.moveaxis(image.flattened(fields, weights).reshape(-1, *values.shape), 0, -1)
        total = smoothed(weights, 0.7).clip(min=1e-3)[..., None]
        fields = fields - smoothed(weights[..., None] * fields, 0.7) / total
        return without_lines(np.moveaxis(fields, -1, 0), weights)

    tame = np.nan_to_num(image.clipped(1.0).values)
    deviation, weights = (
        _first_deviation(tame, points, waves, widths),
        known / (1 + 9 * (values != tame)),
    )
    background = np.zeros_like(values)
    for _ in range(2 if is_large else _STEPS):
        harmonics = np.exp(1j * (plane @ slopes + deviation) @ orders.T)
        amplitudes = _amplitudes(values - background, harmonics, weights)
        rest = values - (harmonics @ amplitudes).real
        background = rest - (residual := flattened(rest)[0])
        background = without_lines(background, weights)
        scale = 1.48 * np.median(np.abs(residual[known > 0])) + 0.02 * values.std()
        weights = known / (1 + (residual / (_OUTLIER * scale)) ** 2)

        # One step of Gauss and Newton, first for the planes and then for the deviations from them.
        gradient = (harmonics @ (1j * amplitudes[:, None] * orders)).real
        shapes = np.einsum("ijs,ijp->spij", plane, gradient).reshape(6, *values.shape)
        shapes = flattened(shapes)
        target = residual + flattened((gradient * deviation).sum(axis=-1))[0]
        inverse = np.linalg.pinv(np.tensordot(shapes * weights, shapes, ((1, 2), (1, 2))))
        change = (inverse @ np.tensordot(shapes, weights * target)).reshape(3, 2)
        slopes, deviation = slopes + change, deviation - plane @ change
        local = np.einsum("ij,ijp,ijq->ijpq", weights, gradient, gradient)
        stiffness = smoothed(local) / smoothed(np.ones((*values.shape, 1, 1)))
        stiffness += 0.05 * local.mean(axis=(0, 1)) + 1e-30 * np.eye(2)
        forces = (weights * residual)[..., None, None] * gradient[..., None]
        deviation = _local_fit(deviation + np.linalg.solve(stiffness, forces)[..., 0], 1.4 * widths)

    # The noise at each wavelength is what the planes alone leave, away from the lattice's peaks.
    noise = Spectrum(Map(weights * (residual + (gradient * deviation).sum(axis=-1)), image.step))
    transforms = noise.transform(shapes).reshape(6, -1)
    scores = (transforms * noise.noise.ravel()) @ transforms.conj().T / transforms.shape[1]
    # Down-weighted pixels pull less than their weights say.
    softening = (weights * (2 * weights - known)).sum() / weights.sum()
    covariance = inverse @ scores.real @ inverse / (math.log(2) * softening**2)
    by_wave = [0, 2, 1, 3]
    bends = np.stack([np.gradient(deviation, image.step[n], axis=1 - n) for n in (0, 1)], axis=-1)
    # In a distorted moiré the best single lattice is not the mean of the local ones. Either may be
    # called the map's, so their difference counts as three standard errors.
    ambiguity = bends.mean(axis=(0, 1)).ravel() / 3
    pattern = flattened(values)[0]
    at_aa, symmetry = _aa_phases(orders, amplitudes)
    strongest = np.abs(amplitudes).argmax()
    is_across = orders @ (orders[strongest, ::-1] * [1, -1]) != 0
    return Lattice(
        image,
        slopes[:2].T,
        covariance[np.ix_(by_wave, by_wave)] + np.outer(ambiguity, ambiguity),
        plane @ slopes + deviation - at_aa,
        slopes[:2].T + bends,
        float(1 - np.divide(*(np.sum(weights**0.5 * one**2) for one in (residual, pattern)))),
        float(np.abs(amplitudes[is_across] / amplitudes[strongest]).max()),
        symmetry,
    )


def _blurred(fields: np.ndarray, widths: Floats) -> np.ndarray:
    """Convolve `fields` (rows, columns, ...) with a Gaussian, taking zero beyond the edges."""
    for axis, width in enumerate(widths):
        places = np.arange(fields.shape[axis])
        kernel = np.exp(-0.5 * ((places[:, None] - places) / width).clip(-20, 20) ** 2)
        fields = np.moveaxis(np.tensordot(kernel, fields, (1, axis)), 0, axis)
    return fields / (2 * np.pi * widths.prod())


def _local_fit(fields: Floats, widths: Floats) -> Floats:
    """Smooth `fields` (rows, columns, ...) by parabolas under a Gaussian, which spares slopes."""
    for axis, width in enumerate(widths):
        places = np.arange(fields.shape[axis]) / width
        powers = (places - places[:, None])[..., None] ** np.arange(3)
        weighted = np.exp(-0.5 * powers[..., 1:2].clip(-20, 20) ** 2) * powers
        kernel = np.linalg.solve(weighted.mT @ powers, weighted.mT)[:, 0]
        fields = np.moveaxis(np.tensordot(kernel, fields, (1, axis)), 0, axis)
    return fields


def _amplitudes(values: Floats, harmonics: Complexes, weights: Floats) -> Complexes:
    """Return the c that fit `values` best, as Re Σ c · harmonic, with an offset for each line."""
    shapes = without_lines(np.moveaxis(harmonics.view(float), -1, 0), weights)
    shapes = shapes.reshape(len(shapes), -1)
    normal = (weighted := shapes * weights.ravel()) @ shapes.T
    # A wave along the lines cannot be told from their offsets, and is left out.
    normal += 0.002 * weights.sum() * np.eye(len(normal))
    return np.linalg.solve(normal, weighted @ values.ravel()).view(complex).conj()


def _first_deviation(values: Floats, points: Floats, waves: Floats, widths: Floats) -> Floats:
    """Return the phases' deviations (rows, columns, 2), from the first waves' local phases."""
    orders = np.array([(1, 0), (0, 1), (1, 1)])
    local = _blurred(values[..., None] * np.exp(-1j * points @ (orders @ waves).T), widths)
    strengths = np.abs(local).mean(axis=(0, 1))
    # The phases are unwrapped by least squares, which is Poisson's equation.
    down = np.angle(local[1:] * local[:-1].conj())
    across = np.angle(local[:, 1:] * local[:, :-1].conj())
    sources = np.diff(down, axis=0, prepend=0, append=0)
    sources += np.diff(across, axis=1, prepend=0, append=0)
    rows, columns = (2 * np.cos(np.pi * np.arange(n) / n) - 2 for n in values.shape)
    laplacian = np.add.outer(rows, columns)
    laplacian[0, 0] = np.inf
    phases = scipy.fft.idctn(
        scipy.fft.dctn(sources, axes=(0, 1)) / laplacian[..., None], axes=(0, 1)
    )
    return (phases * strengths**2) @ np.linalg.pinv(orders * strengths[:, None] ** 2).T


def _aa_phases(orders: Integers, amplitudes: Complexes) -> tuple[Floats, float]:
    """Return the phases (2,) of the three-fold axis about which the map is even or odd.

    That is AA, both where AA is a spot and where AB and BA have opposite contrast. Beside them
    comes the overlap of the pattern with itself, turned by 120° about that axis.
    """
    grid = 2 * np.pi * np.indices((48, 48)).reshape(2, -1).T / 48
    there = amplitudes * np.exp(1j * grid @ orders.T)
    both, there = np.concatenate([orders, -orders]), np.hstack([there, there.conj()])
    is_image = (both[:, None] @ [[0, 1], [-1, -1]] == both).all(axis=-1)
    threefold = ((there @ is_image) * there.conj()).real.sum(axis=1)
    best = (threefold + 0.3 * np.abs((there[:, : len(orders)] ** 2).real.sum(axis=1))).argmax()
    return grid[best], float(threefold[best] / (2 * np.vdot(amplitudes, amplitudes).real))
