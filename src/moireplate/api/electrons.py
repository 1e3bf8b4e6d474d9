"""The electronic bands of relaxed atoms or of a prediction, and the magic angle."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from moireplate.api.arguments import PotentialEntry, named_substrate
from moireplate.api.electron_models import electron_options, models_for
from moireplate.api.field import require_unnamed
from moireplate.api.predict import StackEntry, cell_for, nearest_cell, predicted, state_in
from moireplate.api.results import Loaded
from moireplate.continuum.moire import Moire
from moireplate.continuum.state import StackState, predicted_structure
from moireplate.core.cores import on_cores
from moireplate.core.errors import MoireplateError, check_range
from moireplate.core.schema import as_degrees
from moireplate.electronic.bands import along_path, flat_band_span, over_zone
from moireplate.electronic.bloch_waves import first_radius
from moireplate.electronic.hoppings import AtomicSites, FieldSites, Sites, SparseHamiltonian
from moireplate.electronic.models import ElectronModel, Layers, ValenceBands
from moireplate.electronic.options import ElectronOptions
from moireplate.electronic.problems import Problem, tight_binding_problem, valence_problem
from moireplate.fields.displacement import DisplacementField
from moireplate.fields.sites import SitedAtoms
from moireplate.fields.stacking import Contact
from moireplate.io.catalogue import load_electron_model, load_stack
from moireplate.io.results.any_result import as_result
from moireplate.io.results.electrons import electron_datasets
from moireplate.io.results.hdf5 import Datasets, Provenance
from moireplate.io.structures.exports import scale_to
from moireplate.io.structures.reading import MaterialNames, StackSource, read_stack
from moireplate.structure.structure import Structure

if TYPE_CHECKING:
    import sisl

log = logging.getLogger(__name__)

Models = tuple[ElectronModel, ElectronModel]

#: In Å: the gap of rigid layers, and that below which graphene must be under pressure.
_RIGID_GAP, _PRESSED_GAP = 3.35, 3.2
#: Layers count as buckled if a bond slopes by more than this. Supported ones stay below 0.01.
_BUCKLED_SLOPE = 0.03
#: Another code's atoms get a warning if their bond differs from the model's by this share.
_OTHER_BOND = 0.005


class Setup(NamedTuple):
    """A problem, with the model and the layers that it was made from."""

    problem: Problem
    model: ElectronModel
    twist_angle: float
    #: In Å, after any scaling.
    bond_length: float

    def solve(self, options: ElectronOptions) -> Datasets:
        # The matrices are many and small, and on a busy machine threads would stall on each.
        with on_cores(1):
            path, zone = along_path(self.problem, options.path, options.path_points), None
            if options.mesh:
                smearing = options.dos_width and options.dos_width / 1000
                zone = over_zone(self.problem, options.mesh, options.tolerance / 1000, smearing)
        return {
            "twist_deg": (self.twist_angle, "degree"),
            "electron_model": (self.model.name, "1"),
            "bond_length_A": (self.bond_length, "Å"),
            **electron_datasets(self.problem, path, zone),
        }


@dataclass(frozen=True, repr=False)
class Electrons(Loaded):
    """This maps the datasets of electrons.h5, such as `flat_band_width_meV`, and has `plot`.

    If the source was graphene's atoms, `atoms` has them as the model saw them, in the order of the
    Hamiltonian's rows.
    """

    _sparse: SparseHamiltonian | None = None

    def _hoppings(self) -> SparseHamiltonian:
        if self._sparse is None:
            raise MoireplateError(
                "Only tight binding on atoms has a sparse Hamiltonian.",
                "Give a relaxed stack of graphene, and not a prediction.",
            )
        return self._sparse

    def hamiltonian(self, k: ArrayLike = (0.0, 0.0)) -> "scipy.sparse.csc_array":
        """Return H(k) = Σ t exp(ik·d) in eV, for a Cartesian k (2,) in 1/Å.

        The vector d joins the two atoms' rigid sites, so H has both valleys, and no spin.
        """
        if np.shape(k) != (2,):
            raise MoireplateError(f"k has the shape {np.shape(k)}.", "Give kx and ky, in 1/Å.")
        return self._hoppings().at(np.asarray(k, dtype=float))

    def to_sisl(self) -> "sisl.Hamiltonian":
        """Return the same hoppings and atoms as a Hamiltonian of sisl, which you install."""
        try:
            import sisl
        except ImportError as error:
            raise MoireplateError("sisl is not installed.", "Run: pip install sisl") from error
        hoppings = self._hoppings()
        atoms, offsets, size = hoppings.atoms(), hoppings.cell_offsets(), hoppings.size
        first, second, _, values = hoppings.pairs
        lattice = sisl.Lattice(atoms.cell.array, nsc=[*(2 * np.abs(offsets).max(axis=0) + 1), 1])
        geometry = sisl.Geometry(atoms.positions, sisl.Atom(6), lattice)
        columns = size * lattice.sc_index(np.pad(offsets, ((0, 0), (0, 1)))) + second
        matrix = scipy.sparse.csr_matrix(
            (values, (first, columns)), shape=(size, size * lattice.n_s)
        )
        return sisl.Hamiltonian.fromsp(geometry, matrix)


def electrons(
    source: Annotated[StackSource | Mapping[str, Any] | None, "SOURCE"] = None,
    *,
    twist_angle: Annotated[float | str | None, "--twist TWIST"] = None,
    potential: PotentialEntry | None = None,
    substrate: str | None = None,
    stack: StackEntry | None = None,
    pressure: float | str | None = None,
    frame: int = -1,
    materials: Annotated[MaterialNames, "--materials NAMES"] = None,
    **options: Any,
) -> Electrons:
    """Compute the electronic bands of a relaxed stack, or of a prediction.

    Parameters
    ----------
    source
        Anything that `project` reads, or a predicted.h5. Python also takes what `predict` or `load`
        returned.
    twist_angle
        In place of a source: predict the stack at this twist, in degrees. "magic" searches for
        the largest twist at which the flat bands are narrowest.
    potential, substrate, stack, pressure
        That of the prediction, as `predict` takes it.
    frame
        The frame of a trajectory, from 1. The default is the last.
    materials
        If the atoms name no elements: MoS2 for all layers, or WSe2,MoSe2 from the bottom up.
    **options
        The flags of `moireplate electrons` as keywords, such as `model="letb"` or `layer_bias=20`.

    Returns
    -------
    Electrons
        The datasets of electrons.h5, with energies in meV.
    """
    chosen = electron_options(options)
    case = {"potential": potential, "substrate": substrate, "stack": stack, "pressure": pressure}
    if source is None:
        require_unnamed(materials)
        if str(twist_angle).strip().casefold() == "magic":
            with on_cores(1):
                twist_angle = _magic_angle(case, chosen)
        setup, names = _predict(twist_angle, case, chosen)
    elif extra := [k for k, one in {"twist": twist_angle, **case}.items() if one is not None]:
        raise MoireplateError(
            f"There are both a source and a {extra[0]}, which is for a prediction.",
            "Leave one of them out. A source is taken as it is, and is not relaxed again.",
        )
    else:
        setup, names = _read(source, frame, materials, chosen)
    made = Provenance({"electrons": asdict(chosen), "model": asdict(setup.model)}, **names)
    result = vars(as_result("electrons", setup.solve(chosen), made))
    hoppings = setup.problem.hoppings
    result["atoms"] = hoppings.atoms() if hoppings else None
    return Electrons(**result, _sparse=hoppings)


def _read(
    source: StackSource | Mapping[str, Any],
    frame: int,
    materials: MaterialNames,
    options: ElectronOptions,
) -> tuple[Setup, dict[str, str]]:
    """Return the set-up of a user's source, and the names of its potential and its substrate."""
    if found := state_in(source):
        require_unnamed(materials)
        state, names = found
        models = models_for(Layers.of_moire(state.moire, _is_pressed(names)), options.model)
        return setup_of_state(state, models, options), names
    given: Any = source.atoms if isinstance(source, Loaded) and source.atoms else source
    imported = read_stack(given, frame, materials)
    info = imported.given.info if imported.given else {}
    notes = {**info, **imported.provenance}
    names = {key: str(notes[key]) for key in ("potential", "substrate") if key in notes}
    is_ours = "potential" in names and "scaled_from_bond_length_A" not in notes
    structure = imported.structure
    is_pressed = np.diff(structure.layer_heights).min(initial=np.inf) < _PRESSED_GAP
    models = models_for(Layers.of(structure.stack, is_pressed or _is_pressed(names)), options.model)
    return setup_of_atoms(structure, models, options, is_ours), names


def _is_pressed(names: Mapping[str, str]) -> bool:
    with suppress(KeyError, MoireplateError):  # The source may be from another study.
        return named_substrate(names["substrate"]).pressure > 0
    return False


def setup_of_atoms(
    structure: Structure, models: Models, options: ElectronOptions, is_ours: bool = True
) -> Setup:
    """Return the problem of a structure, which is scaled to the model's bond if it `is_ours`."""
    stack, model, layers = structure.stack, models[0], Layers.of(structure.stack, False)
    # Layers of hBN have a bond of their own, which must not enter the mean.
    own = structure.bond_length * stack.materials[layers.lower].bond_length / stack.bond_length
    bond = options.bond_length or (model.bond_length if is_ours else own)
    if not options.bond_length and abs(bond / model.bond_length - 1) > _OTHER_BOND:
        log.warning(
            "The atoms' bond is %.3f Å, and %s was made for %.3f Å. They are taken as they are:"
            " --bond-length scales them.",
            *(own, model.name, model.bond_length),
        )
    structure = structure.in_cell(scale_to(bond, own) * structure.cell)
    if isinstance(model, ValenceBands):
        problem = valence_problem(DisplacementField.of(SitedAtoms.of(structure)), model, options)
        return Setup(problem, model, stack.twist_angle, bond)
    if options.rigid:
        slides = stack.layer_means(structure.offsets())
        slides[:, 2] = _RIGID_GAP * np.arange(len(slides))
        structure = structure.at(structure.sites() + slides[structure.layers])
    sites = AtomicSites(structure, layers.graphene)
    contact, lower = SitedAtoms.of(structure).contact(layers.lower), layers.lower
    problem, model = _tight_binding(sites, contact, layers.graphene.index(lower), models, options)
    return Setup(problem, model, stack.twist_angle, bond)


def _tight_binding(
    sites: Sites, contact: Contact, lower: int, models: Models, options: ElectronOptions
) -> tuple[Problem, ElectronModel]:
    if options.solver == "fast":
        first_radius(sites)  # This refuses too large a cell, before any work on it.
    model = models[models[0] != models[1] and sites.tilt > _BUCKLED_SLOPE]
    assert not isinstance(model, ValenceBands)
    return tight_binding_problem(sites, contact, lower, model, options), model


def _predict(
    twist_angle: Any, case: Mapping[str, Any], options: ElectronOptions
) -> tuple[Setup, dict[str, str]]:
    """Return the set-up of a predicted bilayer. Rigid layers need no potential."""
    if twist_angle is None and case["stack"] is None:
        raise MoireplateError("There is nothing to compute.", "Give a relaxed stack, or a twist.")
    named = load_electron_model(options.model) if options.model else None
    is_valence = isinstance(named, ValenceBands)
    if options.rigid or (isinstance(named, ValenceBands) and named.stacking == "rigid"):
        if unused := [key for key, one in case.items() if one is not None and key != "stack"]:
            raise MoireplateError(
                f"Rigid layers{f', for which {options.model} was fitted,' * is_valence} have no"
                f" use for a {unused[0]}.",
                "Leave it out.",
            )
        return _of_rigid_layers(twist_angle, case["stack"], named, options), {}
    stack = case["stack"] or (named.material if isinstance(named, ValenceBands) else "graphene")
    # This refuses a stack that no model supports, before its prediction is paid for.
    moire, walls = Moire.specified(load_stack(stack), _angle(twist_angle)), case["substrate"]
    models_for(Layers.of_moire(moire, False), options.model)
    given = case["potential"], walls or "free", stack, case["pressure"]
    prediction = predicted(twist_angle, *given, commensurate=len(moire.materials) > 2).prediction
    state, substrate = prediction.state, prediction.substrate
    models = models_for(Layers.of_moire(state.moire, substrate.pressure > 0), options.model)
    names = {"potential": prediction.name, "substrate": substrate.name}
    return setup_of_state(state, models, options), names


def _angle(twist_angle: Any) -> float | None:
    if (angle := None if twist_angle is None else as_degrees(twist_angle)) is not None:
        check_range("The twist angle", angle, -60, 60, "°")
    return angle


def _of_rigid_layers(
    twist_angle: Any,
    stack: StackEntry | None,
    named: ElectronModel | None,
    options: ElectronOptions,
) -> Setup:
    spec, angle = load_stack(stack or "graphene"), _angle(twist_angle)
    moire = Moire.specified(spec, angle)
    moire.require_predictable()
    layers, bond = Layers.of_moire(moire, False), moire.bilayer.bond_length
    if isinstance(named, ValenceBands) and stack is None:
        # The model has its own lattice constant, so its material needs no file.
        layers = Layers((named.material,) * 2, 0, abs(moire.twist_angle) > 30)
        bond = named.bond_length
    models = models_for(layers, options.model)
    if len(spec.layers) > 2:
        return setup_of_atoms(Structure.rigid(nearest_cell(spec, angle)), models, options)
    return setup_of_state(StackState.from_fit(moire, [0.0] * 4, bond, _RIGID_GAP), models, options)


def setup_of_state(state: StackState, models: Models, options: ElectronOptions) -> Setup:
    """Return the problem of a predicted bilayer's field, or of a thicker stack's nearest cell."""
    if len(state.heights) > 2:
        return setup_of_atoms(predicted_structure(state, cell_for(state)), models, options)
    if options.rigid:
        state = StackState.from_fit(state.moire, [0.0] * 4, state.bond_length, _RIGID_GAP)
    model = models[0]
    bond = options.bond_length or model.bond_length
    scale, hand = scale_to(bond, state.bond_length), -1 if state.moire.handedness == "left" else 1
    # The mirror y → −y gives a left-handed stack its own hand back.
    field = state.field.mapped(scale * np.diag([1.0, hand]))
    if isinstance(model, ValenceBands):
        return Setup(valence_problem(field, model, options), model, state.twist_angle, bond)
    sites = FieldSites(field, scale * state.sublattice_shifts)
    problem, model = _tight_binding(sites, field.contact, 0, models, options)
    return Setup(problem, model, state.twist_angle, bond)


def _magic_angle(case: Mapping[str, Any], options: ElectronOptions) -> float:
    """Return the largest twist at which the flat bands' span has a minimum, within 0.002°."""
    options = replace(options, tolerance=max(options.tolerance, 0.05))

    @cache
    def span(angle: float) -> float:
        found = flat_band_span(_predict(angle, case, options)[0].problem, options.tolerance / 1000)
        log.info("At %.3f° the flat bands span %.2f meV.", angle, 1000 * found)
        return found

    # The span falls with the twist, in proportion at first, until the first magic angle.
    angles = [3.0]
    while len(angles) < 3 or span(angles[-1]) < span(angles[-2]):
        angles.append(angles[-1] * (0.75 if span(angles[-1]) > 0.15 else 0.92))
        if angles[-1] < 0.5:
            raise MoireplateError(
                "The flat bands have no narrowest twist between 0.5° and 3°.", "Give a twist."
            )
    bounds = angles[-1], angles[-3]
    return float(scipy.optimize.minimize_scalar(span, bounds=bounds, options={"xatol": 0.002}).x)
