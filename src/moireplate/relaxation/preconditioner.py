"""The preconditioner is an approximate inverse Hessian, at a cost that is linear in atoms.

Short waves see each layer as a perfect crystal, held by the mean springs of its neighbours and of
the walls. Long waves move the layers together, so those get a chain of plates. Below about 1° the
springs of the local stacking outweigh the plates' own stiffness in the longest waves, and couple
them in one dense matrix of bounded size. Layers that buckle together are followed as a shell.
The constants here set only how fast the relaxation converges, never where.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
import scipy
from numpy.polynomial import chebyshev, polynomial

from moireplate.continuum.stacking_energy import StackingEnergy, stars, term_weights
from moireplate.core.constants import GPA, LAYER_THICKNESS, Complexes, Floats, Integers
from moireplate.core.cores import in_threads
from moireplate.forces.model import ForceModel
from moireplate.forces.monolayer import MonolayerConstants, monolayer_constants
from moireplate.plates.chain import Springs
from moireplate.structure.geometry import (
    HEXAGONAL,
    orders_within,
    reciprocal_vectors,
    rotation,
    stretch_and_angle,
)
from moireplate.structure.layer import Layer
from moireplate.structure.material import HOLLOW
from moireplate.structure.structure import Structure


class PerfectLayer:
    """An FFT makes the Hessian of a flat, perfect layer on uniform springs block-diagonal.

    A spectrum has the shape (bin of the FFT over the unit cells, site, 3).
    """

    def __init__(
        self,
        layer: Layer,
        cell: Floats,
        monolayer: MonolayerConstants,
        springs: Floats,
        long_orders: Integers,
    ) -> None:
        """`springs` hold each atom along x, y and z, in eV/Å²."""
        self._shape, self._sites = layer.grid.shape, len(layer.material.sites)
        #: Where each long wave falls in the FFT, and its unit vector (wave, site) in that bin.
        self._bins = layer.bins(long_orders)
        self._waves = layer.site_phases(long_orders) / np.sqrt(self._sites)
        to_layer = rotation(stretch_and_angle(np.linalg.solve(HEXAGONAL, layer.lattice(cell)))[1])
        blocks = to_layer @ monolayer.blocks @ to_layer.T
        hessian = _hessian(layer, blocks, monolayer.offsets)
        hessian += np.diag(np.tile(springs, self._sites))
        self._inverse = np.linalg.inv(hessian)

        # A long wave also shifts the sublattices against each other, which softens it.
        inverse = self._inverse[self._bins].reshape(-1, self._sites, 3, self._sites, 3)
        responses = np.einsum("wsatb,wt->wsab", inverse, self._waves)
        stiffness = np.linalg.inv(np.einsum("ws,wsab->wab", self._waves.conj(), responses))
        #: (wave, 3, 3), in eV/Å²: of each long wave, without the springs.
        self.stiffness = stiffness - np.diag(springs)
        #: (wave, site, 3, polarisation): each long wave with that shift.
        self._modes = responses @ stiffness[:, None]

        # A shear of the box shifts them too.
        within_cell = (layer.thirds - layer.thirds[:, None])[:, :, None] / 3
        vectors = (monolayer.offsets + within_cell) @ layer.lattice(cell)
        loads = -np.einsum("stcab,stci->saib", blocks[..., :2], vectors)
        shifts = (self._inverse[0].real @ loads.reshape(-1, 4)).reshape(self._sites, 3, 2, 2)
        #: (site, 3, 2, 2), in Å: each site's shift for a strain of the box.
        self.shifts = shifts - shifts.mean(axis=0)
        # Single precision is enough to set the pace.
        self._inverse = self._inverse.astype(np.complex64)

    def spectrum(self, field: Floats) -> Complexes:
        on_grid = field.reshape(self._sites, *self._shape, 3).transpose(1, 2, 0, 3)
        spectrum = scipy.fft.fft2(on_grid.astype(np.float32, order="C"), axes=(0, 1), norm="ortho")
        return spectrum.reshape(-1, self._sites, 3)

    def long_waves(self, spectrum: Complexes) -> Complexes:
        """Return a spectrum's component (wave, 3) along each long wave."""
        return np.einsum("wsap,wsa->wp", self._modes.conj(), spectrum[self._bins])

    def response(self, load: Complexes, long_waves: Complexes) -> Floats:
        """Return the displacements (atoms, 3) under a load, given their long waves (wave, 3)."""
        spectrum = (self._inverse @ load.reshape(len(load), -1, 1)).reshape(load.shape)
        own = np.einsum("ws,wsa->wa", self._waves.conj(), spectrum[self._bins])
        spectrum[self._bins] += np.einsum("wsap,wp->wsa", self._modes, long_waves - own)
        field = scipy.fft.ifft2(
            spectrum.reshape(*self._shape, -1, 3), axes=(0, 1), norm="ortho"
        ).real
        return field.transpose(2, 0, 1, 3).reshape(-1, 3)


def _hessian(layer: Layer, blocks: Floats, offsets: Integers) -> Complexes:
    """Return a lone layer's Hessian (bin, 3 × site, 3 × site) in eV/Å², from its `blocks`."""
    sites, cells = len(layer.material.sites), layer.unit_cells
    rows = np.zeros((cells, sites, 3, sites, 3))
    for source, target in np.ndindex(sites, sites):
        places = layer.cell_numbers(-offsets[source, target])
        # Each block also enters transposed, which makes the Hessian exactly Hermitian.
        np.add.at(rows[:, source, :, target], places, blocks[source, target] / 2)
        back = layer.cell_numbers(offsets[source, target])
        np.add.at(rows[:, target, :, source], back, blocks[source, target].mT / 2)
    on_grid = rows.reshape(*layer.grid.shape, 3 * sites, 3 * sites)
    return scipy.fft.fft2(on_grid, axes=(0, 1)).reshape(cells, 3 * sites, 3 * sites)


def stacking_springs(
    structure: Structure,
    interface: int,
    apart: Floats,
    gsfe: StackingEnergy,
    orders: Integers,
    stretch: float = 0.0,
) -> Complexes:
    """Return the interlayer springs (wave, 3, wave, 3) between `orders`, in eV/Å² per atom.

    `apart` (atoms, 3) is the upper layer's offset less the lower one's, at the lower one's sites.
    `stretch` is that of both layers.
    """
    lower = structure.stack.layers[interface]
    apart = apart[: lower.unit_cells]
    phases, wave_vectors = _phases(structure, interface, apart[:, :2])
    table = np.asarray(polynomial.polyval(stretch, gsfe.stacking))
    local = _second_derivatives(gsfe, table, phases, wave_vectors, apart[:, 2])
    on_grid = local.reshape(*lower.grid.shape, 3, 3)
    spectrum = scipy.fft.fft2(on_grid, axes=(0, 1), norm="forward").reshape(-1, 3, 3)
    differences = orders[:, None] - orders
    to_origin = lower.site_phases(differences)[..., 0].conj()
    return (spectrum[lower.bins(differences)] * to_origin[..., None, None]).swapaxes(1, 2)


def _squeezing(gsfe: StackingEnergy, gap: float) -> float:
    """Return the mean stacking's ∂²γ/∂ε∂d in stretch and gap, in eV/Å per atom of a layer."""
    slopes = chebyshev.chebder(2 * gsfe.stacking[1, 0], scl=2 / np.ptp(gsfe.gaps))
    return float(chebyshev.chebval(gsfe.scaled_gap(np.clip(gap, *gsfe.gaps)), slopes))


def _phases(structure: Structure, interface: int, slides: Floats) -> tuple[Floats, Floats]:
    """Return K · (the shift from AA) for each unit cell and reflection K, and each K."""
    pair, spots = structure.stack.interfaces[interface], np.concatenate(stars())
    lower, upper, cell = pair.lower, pair.upper, structure.cell
    hollows = [np.add(HOLLOW, one.shift) / 3 @ one.lattice(cell) for one in (lower, upper)]
    below, above = (
        spots @ reciprocal_vectors(scipy.linalg.solve(matrix, cell))
        for matrix in (lower.matrix, pair.aligned_upper)
    )
    sites = lower.fractions()[: lower.unit_cells] @ cell
    rigid = (sites - hollows[0]) @ below.T - (sites - hollows[1]) @ above.T
    mean = (below + above) / 2
    return rigid + slides @ mean.T, mean


def _second_derivatives(
    gsfe: StackingEnergy, table: Floats, phases: Floats, wave_vectors: Floats, gaps: Floats
) -> Floats:
    """Return the GSFE's curvature (place, 3, 3) in shift and gap, per atom of one layer."""
    # (Chebyshev order, the mean and then each spot). The table is per atom of both layers.
    by_term = 2 * table.T
    series = np.column_stack([by_term[:, 0], by_term[:, 1:] @ term_weights(gsfe.has_sines)])
    powers = chebyshev.chebvander(gsfe.scaled_gap(gaps.clip(*gsfe.gaps)), len(series) - 1)
    amplitude, slope, curvature = (
        powers[:, : len(series) - order]
        @ chebyshev.chebder(series, order, scl=2 / np.ptp(gsfe.gaps))
        for order in range(3)
    )
    waves = np.exp(1j * phases)
    products = wave_vectors[:, :, None] * wave_vectors[:, None]
    springs = np.empty((len(gaps), 3, 3))
    springs[:, :2, :2] = -np.tensordot((amplitude[:, 1:] * waves).real, products, 1)
    springs[:, :2, 2] = springs[:, 2, :2] = -(slope[:, 1:] * waves).imag @ wave_vectors
    springs[:, 2, 2] = (curvature[:, 0] + (curvature[:, 1:] * waves).sum(axis=1)).real
    return springs


#: Per atom, in eV/Å²: one neighbouring layer's hold along x, y and z, on a short wave and a long.
_SHORT_SPRINGS, _LONG_SPRINGS = np.array([4e-3, 4e-3, 0.14]), np.array([4e-3, 4e-3, 0.14])
#: Per atom, in eV/Å²: what holds a frozen layer.
_FROZEN = 1e3
#: A curved sheet's spring across itself, over its stretching rigidity times its mean square
#: curvature. It errs on the stiff side, since the curvature gathers on the domain walls.
_SHELL = 1.5
#: In Å, as a root mean square: the layers of a symmetric free stack bend together by far less.
_BUCKLED = 0.02
#: The least stiffness of any wave, per atom in eV/Å².
_FLOOR = 2e-4
#: In 1/Å: the long waves, and those of them that the stacking couples.
_LONG_WAVE, _COUPLED_WAVE = 0.9, 0.3
#: The most rows of the dense matrix.
_MOST_COUPLED = 1500
#: In Å. Once an atom has moved this far, the stacking's springs are found anew.
_STALE = 0.05


class Preconditioner:
    """This converts forces and a stress into the displacements and strain that cancel them."""

    def __init__(
        self, start: Structure, model: ForceModel, gsfe: Sequence[StackingEnergy] | None
    ) -> None:
        """Without a GSFE for each interface, the springs are the same everywhere."""
        self._start, self._gsfe = start, gsfe
        self._stretch = start.bond_length / model.potential.bond_length_of(start.stack) - 1
        stack, potential, count = start.stack, model.potential, len(start.stack.layers)
        crystals = {one.crystal: one for one in stack.materials}
        monolayers = {name: monolayer_constants(potential, one) for name, one in crystals.items()}
        heights = start.layer_heights[start.layers] + stack.site_heights(start.thicknesses)
        walls = stack.layer_means(model.substrate.around(start).curvature(heights)).clip(min=0)
        self._orders = orders_within(_LONG_WAVE, start.cell)
        self._layers = []
        for number, layer in enumerate(stack.layers):
            neighbours = max((number > 0) + (number < count - 1), 1)
            springs = neighbours * _SHORT_SPRINGS + [0.0, 0.0, walls[number]]
            monolayer = monolayers[layer.material.crystal]
            self._layers.append(PerfectLayer(layer, start.cell, monolayer, springs, self._orders))

        self._wave_vectors = self._orders @ reciprocal_vectors(start.cell)
        wavenumbers = np.linalg.norm(self._wave_vectors, axis=1)
        plates = np.zeros((len(wavenumbers), count, 3, count, 3), dtype=complex)
        for number, one in enumerate(self._layers):
            plates[:, number, :, number] = one.stiffness + np.diag([0.0, 0.0, walls[number]])
            plates[:, number, :, number] += _FROZEN * stack.layers[number].frozen * np.eye(3)
        #: (wave, 3 × layer, 3 × layer): the long waves' stiffness without springs between layers.
        self._flat_plates = self._plates = plates.reshape(
            -1, 3 * count, 3 * count
        ) + _FLOOR * np.eye(3 * count)
        chain = Springs((1.0,) * (count - 1), (0.0,) * count).matrix()
        self._chain = np.kron(chain, np.diag(_LONG_SPRINGS))
        self._chain_inverse = np.linalg.inv(self._plates + self._chain)
        self._may_buckle = not stack.has_frozen_layer and (
            any(one.mismatch for one in stack.interfaces)
            or (model.substrate.is_free and self._bends_as_one(start))
        )
        #: (N, 2): the slope of a buckled stack at each atom.
        self._slopes: Floats | None = None

        # Waves of one length are kept or dropped together, so that the symmetry holds.
        limit = wavenumbers[_MOST_COUPLED // (3 * count) :].min(initial=_COUPLED_WAVE)
        self._coupled = int((wavenumbers < limit - 1e-8).sum())
        #: The Cholesky factor of the coupled waves' Hessian, and the displacements that it is for.
        self._factor: tuple[Complexes, bool] | None = None
        self._fitted_to: Floats | None = None

        #: (interface,), in eV/Å: with hNN, a narrower gap shrinks the layers.
        gaps = np.diff(start.layer_heights)
        self._squeezing = np.array(list(map(_squeezing, gsfe, gaps)) if gsfe else 0 * gaps)
        #: (N, 3): the load of that for a unit of dilation, and the moves that follow from it.
        self._squeeze = np.outer(
            -np.diff(self._squeezing, prepend=0, append=0)[start.layers], [0, 0, 1]
        )
        self._opening: Floats | None = None

        elastic = potential.elastic_of(stack)
        stretching = elastic.youngs_modulus * GPA * LAYER_THICKNESS * start.area * count
        self._stretching_per_atom = stretching / len(start)
        #: In eV: the whole cell's virial over its strain.
        self._dilation = stretching / (1 - elastic.poisson_ratio)
        self._shear = stretching / (1 + elastic.poisson_ratio)

    def _bends_as_one(self, start: Structure) -> bool:
        """Tell whether the layers have already buckled together."""
        heights = np.mean(self._long_waves(start.offsets()), axis=0)[:, 2]
        return bool(np.linalg.norm(heights[self._orders.any(axis=1)]) > _BUCKLED)

    def _long_waves(self, offsets: Floats) -> list[Complexes]:
        """Return each layer's amplitudes (wave, 3) in `offsets` (N, 3) from the rigid sites."""
        return [
            layer.long_waves(layer.spectrum(offsets[atoms])) / np.sqrt(len(offsets[atoms]))
            for layer, atoms in zip(self._layers, self._start.stack.members, strict=True)
        ]

    def __call__(self, forces: Floats, virial: Floats) -> tuple[Floats, Floats]:
        """Return moves (N, 3) in Å and a strain, for forces in eV/Å and a virial (2, 2) in eV."""
        layers = list(zip(self._layers, self._start.stack.members, strict=True))
        if self._slopes is not None:
            forces = _tilted(forces, -self._slopes)
        for layer, atoms in layers:
            on_sites = forces[atoms].reshape(len(layer.shifts), -1, 3).sum(axis=1)
            virial = virial + np.tensordot(on_sites, layer.shifts)
        mean = np.trace(virial) / 2 * np.eye(2)
        strain = mean / self._dilation + ((virial + virial.T) / 2 - mean) / self._shear

        spectra = in_threads(lambda one: one[0].spectrum(forces[one[1]]), layers)
        loads = np.hstack([one.long_waves(s) for one, s in zip(self._layers, spectra, strict=True)])
        waves = self._long_response(loads).reshape(len(loads), -1, 3)
        moves = np.empty_like(forces)

        def respond(number: int) -> None:
            layer, atoms = layers[number]
            shifts = np.tensordot(layer.shifts, strain)
            moves[atoms] = layer.response(spectra[number], waves[:, number])
            moves[atoms] += np.repeat(shifts, len(spectra[number]), axis=0)

        in_threads(respond, range(len(layers)))
        moves = moves if self._slopes is None else _tilted(moves, self._slopes)
        if self._opening is not None:
            # The box's dilation is eliminated last, against gaps that have followed it.
            dilation = (np.trace(virial) - np.vdot(self._squeeze, moves)) / self._softened
            strain += (dilation - np.trace(strain) / 2) * np.eye(2)
            moves -= dilation * self._opening
        return moves, strain

    def _long_response(self, loads: Complexes) -> Complexes:
        """Return the long waves' amplitudes under their loads, both (wave, 3 × layer)."""
        waves = np.einsum("wij,wj->wi", self._chain_inverse, loads)
        if self._factor is not None:
            own = loads[: self._coupled].astype(np.complex64).ravel()
            coupled = scipy.linalg.cho_solve(self._factor, own, check_finite=False)
            waves[: self._coupled] = coupled.reshape(self._coupled, -1)
        return waves

    def follow(self, displacements: Floats) -> None:
        """Update the springs and the slopes for these displacements (N, 3) from the start."""
        if self._gsfe is None and not self._may_buckle:
            return
        if self._fitted_to is None or np.abs(displacements - self._fitted_to).max() > _STALE:
            self._fitted_to = displacements.copy()
            amplitudes = self._long_waves(self._start.offsets() + displacements)
            if self._may_buckle:
                self._follow_buckling(np.mean(amplitudes, axis=0)[:, 2])
            if self._gsfe is not None:
                self._factor = _positive_factor(self._coupled_hessian(amplitudes, self._gsfe))
                self._follow_box()

    def _follow_box(self) -> None:
        """Find how the gaps follow the box's dilation, and how much that softens the box."""
        self._opening = None
        if self._squeezing.any():
            self._opening = self(self._squeeze, np.zeros((2, 2)))[0]
            softening = min(np.vdot(self._squeeze, self._opening) / (2 * self._dilation), 0.9)
            self._softened = 2 * self._dilation * (1 - softening)

    def _follow_buckling(self, heights: Complexes) -> None:
        """Treat the stack as a shell, given the long waves (wave,) of its mean height.

        The unknowns become those along the sheet and across it. Moving across a curved sheet
        stretches it, which stiffens every bending wave.
        """
        layers, waves = self._start.stack.layers, self._wave_vectors
        slopes = np.pad(1j * waves * heights[:, None], ((0, 0), (0, 1)))
        self._slopes = np.concatenate([one.wave_sum(self._orders, slopes) for one in layers])[:, :2]
        curvature = ((waves**2).sum(axis=1) ** 2 * np.abs(heights) ** 2).sum()
        shell = [0.0, 0.0, _SHELL * self._stretching_per_atom * curvature]
        self._plates = self._flat_plates + np.diag(np.tile(shell, len(layers)))
        self._chain_inverse = np.linalg.inv(self._plates + self._chain)

    def _coupled_hessian(
        self, amplitudes: list[Complexes], gsfe: Sequence[StackingEnergy]
    ) -> Complexes:
        """Return the coupled waves' Hessian, with rows by wave, then layer, then axis.

        `amplitudes` are each layer's long waves (wave, 3).
        """
        stack, size = self._start.stack, self._coupled
        hessian = scipy.linalg.block_diag(*self._plates[:size])
        by_layer = hessian.reshape(size, len(stack.layers), 3, size, len(stack.layers), 3)
        for lower, layer in enumerate(stack.layers[:-1]):
            upper = lower + 1
            # Longitudinal waves stretch the two layers, which works on the gap between them.
            stretch = 0.25j * self._squeezing[lower] * self._wave_vectors[:size]
            own = np.arange(size)
            for (lifted, sign), stretched in product(((lower, -1), (upper, 1)), (lower, upper)):
                by_layer[own, lifted, 2, own, stretched, :2] += sign * stretch
                by_layer[own, stretched, :2, own, lifted, 2] -= sign * stretch
            # (wave, 3, 3): how a wave of each layer moves the upper one against the lower.
            # Layers that bend together slide, by the gap times their slope.
            lever = np.zeros((len(self._orders), 3, 3), dtype=complex)
            if self._may_buckle:
                lever[:, :2, 2] = (
                    0.5j * self._wave_vectors * np.diff(self._start.layer_heights)[lower]
                )
            couplings = {lower: lever - np.eye(3), upper: lever + np.eye(3)}
            relative = np.sum(
                [np.einsum("wab,wb->wa", one, amplitudes[n]) for n, one in couplings.items()],
                axis=0,
            )
            apart = layer.wave_sum(self._orders, relative)
            springs = stacking_springs(
                self._start, lower, apart, gsfe[lower], self._orders[:size], self._stretch
            )
            for other, right in couplings.items():
                pushed = springs.transpose(2, 0, 1, 3).reshape(size, -1, 3) @ right[:size]
                pushed = pushed.reshape(size, size, 3, 3).transpose(1, 2, 0, 3).reshape(size, 3, -1)
                for one, left in couplings.items():
                    block = left[:size].conj().swapaxes(1, 2) @ pushed
                    by_layer[:, one, :, :, other] += block.reshape(size, 3, size, 3)
        return hessian


def _tilted(vectors: Floats, slopes: Floats) -> Floats:
    """Rotate `vectors` (N, 3) from the sheet's own axes to x, y and z, for small slopes."""
    along, across = vectors[:, :2], vectors[:, 2:]
    return np.hstack(
        [along - slopes * across, across + (slopes * along).sum(axis=1, keepdims=True)]
    )


def _positive_factor(hessian: Complexes) -> tuple[Complexes, bool]:
    """Return the Cholesky factor, after adding to the diagonal whatever that needs."""

    def factor(added: float) -> tuple[Complexes, bool]:
        shifted = hessian.astype(np.complex64, order="F")
        shifted[np.diag_indices(len(shifted))] += added
        return scipy.linalg.cho_factor(shifted, lower=True, overwrite_a=True, check_finite=False)

    added = 0.0
    while True:
        try:
            found = factor(added)
        except scipy.linalg.LinAlgError:
            added = 3 * added or _FLOOR
        else:
            # Twice what was needed, or some wave would be left with next to no stiffness.
            return factor(2 * added) if added else found
