"""A relaxed state from the reduced model."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Union, overload

import numpy as np

from moireplate.api.arguments import PotentialEntry, named_substrate, sound_model
from moireplate.api.periods import with_periods
from moireplate.api.results import Values, plot_state
from moireplate.api.spread import with_spread
from moireplate.continuum.moire import Moire
from moireplate.continuum.prediction import Prediction, ReducedModel
from moireplate.continuum.stacking_energy import Constants, MeasuredConstants
from moireplate.continuum.state import StackState, predicted_structure
from moireplate.core.errors import MoireplateError, check_range
from moireplate.core.schema import as_degrees, checked_as
from moireplate.forces.walls import Substrate
from moireplate.io.catalogue import (
    default_model,
    is_continuum,
    load_continuum,
    load_stack,
    require_bearing,
    under_pressure,
)
from moireplate.io.results import hdf5
from moireplate.io.results.any_result import Result, read_result
from moireplate.io.results.predicted import KIND, state_from
from moireplate.io.structures.reading import is_result
from moireplate.maps.periods import period_columns
from moireplate.plates.basis import Family, select_families
from moireplate.structure.commensurate import stack_for
from moireplate.structure.recognition import ImportedStack
from moireplate.structure.spec import StackSpec
from moireplate.structure.stack import Stack

if TYPE_CHECKING:
    from pandas import DataFrame

log = logging.getLogger(__name__)

StackEntry = str | os.PathLike[str] | Mapping[str, object]
#: This is enough for a bilayer of graphene at 0.05°.
_MOST_ATOMS = 6_000_000
_NAMES = ("potential", "substrate")


@dataclass(frozen=True)
class Predicted:
    prediction: Prediction
    constants: Constants
    spec: StackSpec
    #: The commensurate cell that stands for the specification, if one was asked for.
    cell: Stack | None

    @property
    def label(self) -> str:
        return f"{self.constants.label}, {self.prediction.substrate.label}"

    def as_dict(self) -> Values:
        draw = partial(plot_state, self.prediction.state, f"{self.label}, predicted")
        columns = prediction_columns(self.prediction, self.spec.name)
        return Values(columns, "Prediction", draw, self.prediction.state, self.prediction)

    def source(self, cell: Stack) -> ImportedStack:
        """Return the prediction on a cell's atoms."""
        prediction = self.prediction
        thicknesses = [plate.thickness for plate in prediction.parts.plates]
        structure = predicted_structure(prediction.state, cell, thicknesses)
        names = {"potential": prediction.name, "substrate": prediction.substrate.name}
        return ImportedStack.of(structure, {"source": "reduced model", **names})


def prediction_columns(
    prediction: Prediction, stack_name: str, families: Sequence[Family] = select_families()
) -> dict[str, Any]:
    """Return a prediction's results, with the rest of its case, under the names of summary.csv."""
    moire = prediction.state.moire
    return prediction.as_dict(families) | {
        "stack": stack_name,
        "heterostrain": moire.heterostrain,
        "handedness": moire.handedness,
        "pressure_GPa": prediction.substrate.pressure,
        **period_columns(moire.pairs[moire.main], moire.bilayer.lower),
    }


def state_in(source: object) -> tuple[StackState, dict[str, str]] | None:
    """Return the state of what `predict` returned or of a predicted.h5, or None for anything else.

    The names of its potential and its substrate come with it.
    """
    if isinstance(source, Values) and source.state:
        named = source.get("prediction", source)
        return source.state, {key: named[key] for key in _NAMES if key in named}
    is_path = isinstance(source, str | os.PathLike)
    if is_path and is_result(path := Path(str(source)).expanduser()):
        source = read_result(path) if hdf5.read(path, only=()).kind == KIND else None
    if isinstance(source, Result) and source.kind == KIND:
        return state_from(source), {key: source[key] for key in _NAMES}
    return None


def cell_for(state: StackState) -> Stack:
    """Return the commensurate cell that is nearest to a predicted state."""
    if state.moire.stack:
        return state.moire.stack
    if not (state.has_one_moire and state.moire.specification):
        raise MoireplateError(
            "The prediction's two moirés share no cell, so no periodic atoms stand for it.",
            "Give the twist, the stack and the potential to `moireplate predict -o` or `moireplate"
            " electrons`, which predict the nearest cell itself.",
        )
    return nearest_cell(*state.moire.specification)


@overload
def predict(
    twist_angle: float | None = ...,
    potential: PotentialEntry | None = ...,
    substrate: str = ...,
    *,
    stack: StackEntry = ...,
    pressure: float | str | None = ...,
    ground_state: bool = ...,
    tolerance: float | None = ...,
    periods: Sequence[float] | None = ...,
    unit: str = ...,
    spread: bool | str | Iterable[str] = ...,
) -> Values: ...
@overload
def predict(
    twist_angle: Iterable[float],
    potential: PotentialEntry | None = ...,
    substrate: str = ...,
    *,
    stack: StackEntry = ...,
    pressure: float | str | None = ...,
    ground_state: bool = ...,
    tolerance: float | None = ...,
    periods: Sequence[float] | None = ...,
    unit: str = ...,
    spread: bool | str | Iterable[str] = ...,
) -> "DataFrame": ...
def predict(
    twist_angle: Annotated[float | Iterable[float] | None, "--twist TWIST"] = None,
    potential: PotentialEntry | None = None,
    substrate: str = "free",
    *,
    stack: StackEntry = "graphene",
    pressure: float | str | None = None,
    ground_state: bool = True,
    tolerance: float | None = None,
    spread: bool | str | Iterable[str] = False,
    periods: Annotated[Sequence[float] | None, "--periods L1 L2 L3"] = None,
    unit: str = "nm",
) -> Union[Values, "DataFrame"]:
    """Predict a stack's relaxed state with the reduced model, commensurate or not.

    Parameters
    ----------
    twist_angle
        The twist in degrees, at least 0.02 away from 0 and 60. It is negative for the left hand.
    potential
        The name of a potential or of a continuum model. The default is the stack's usual
        potential, airebo_drip for graphene.
    substrate
        The substrate's name.
    stack
        A stack's name, its YAML file, or its keys.
    pressure
        The pressure on the substrate's cap, in GPa.
    ground_state
        Whether to find a minimum, in which free layers may bulge together. If not, the state has
        the moiré's full symmetry, even where that is a saddle.
    tolerance
        Waves are added until the shortest move no point by more than this, in Å. The default is
        0.002, or 0.02 for two moirés that share no cell.
    spread
        Other potentials, or True for those that meet the scorecard. Each coefficient and domain
        then has its `_spread`, `_min` and `_max` over them and `potential`.
    periods
        In place of a twist: the moiré's three periods, which give the twist and the strain.
    unit
        That of the periods.

    Returns
    -------
    Values or pandas.DataFrame
        The coefficients, domains and energies, under the names of summary.csv. `field` gives the
        whole displacement field from them. Several angles give a table, with a row for each.
    """
    is_minimum = checked_as("relax.ground_state", ground_state, "ground_state")
    stack = with_periods(twist_angle, stack, periods, unit)
    case = potential, substrate, stack, pressure, is_minimum, tolerance

    def row(angle: Any) -> Values:
        values = (found := predicted(angle, *case)).as_dict()
        return with_spread(
            values, spread, found.spec, lambda name: predicted(angle, name, *case[1:]).as_dict()
        )

    if not np.iterable(twist_angle) or isinstance(twist_angle, str | bytes | Mapping):
        return row(twist_angle)
    from pandas import DataFrame  # Slow to import.

    rows = map(row, twist_angle)
    return DataFrame([{k: v for k, v in row.items() if not isinstance(v, dict)} for row in rows])


def predicted(
    twist_angle: Any,
    potential: PotentialEntry | None,
    substrate: str,
    stack: StackEntry,
    pressure: Any,
    ground_state: bool = True,
    tolerance: float | None = None,
    commensurate: bool = False,
) -> Predicted:
    """Predict the stack as specified, or if `commensurate` its nearest cell's twist and strain."""
    spec = load_stack(stack)
    angle = None if twist_angle is None else as_degrees(twist_angle)
    if angle is not None:
        check_range("The twist angle", angle, -60, 60, "°")
        if not spec.follows_angle:
            log.warning(
                "The stack %s fixes its own twist, so %g° is not used. Leave the twist out.",
                *(spec.name, angle),
            )
    if tolerance is not None:
        check_range("The tolerance", tolerance, 1e-6, 1, " Å")
    walls = named_substrate(substrate)
    constants, spec = constants_for(potential, walls, spec)
    moire = Moire.specified(spec, angle)
    moire.require_predictable()
    cell = nearest_cell(spec, angle) if commensurate else None
    model = ReducedModel(constants, walls if pressure is None else under_pressure(walls, pressure))
    prediction = model.predict(Moire.of(cell) if cell else moire, ground_state, tolerance)
    return Predicted(prediction, constants, spec, cell)


def constants_for(
    potential: PotentialEntry | None, walls: Substrate, spec: StackSpec
) -> tuple[Constants, StackSpec]:
    """Return a potential's or a continuum model's constants, and the stack as those have it."""
    entry = default_model(spec.materials) if potential is None else potential
    if not is_continuum(entry):
        return MeasuredConstants(sound_model(entry, walls, spec.materials).potential), spec
    require_bearing(walls, spec.materials)
    given = load_continuum(entry)
    return given, given.applied_to(spec)


def nearest_cell(spec: StackSpec, angle: float | None) -> Stack:
    try:
        return stack_for(spec, angle, _MOST_ATOMS, "the prediction", len(spec.layers))
    except MoireplateError as error:
        advice = "raise max_atoms if the machine has the memory"
        raise MoireplateError(
            error.cause.replace("max_atoms", "the limit on atoms"),
            error.fix.replace(advice, "predict without a file of atoms"),
        ) from error
