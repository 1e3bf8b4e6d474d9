"""The cases of a sweep whose potential is a continuum model. They have no cell and no atoms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from moireplate.continuum.given_constants import GivenConstants
from moireplate.continuum.moire import Moire
from moireplate.continuum.prediction import Prediction, ReducedModel
from moireplate.forces.walls import FREE, Substrate
from moireplate.io.catalogue import require_bearing
from moireplate.structure.spec import StackSpec


@dataclass(frozen=True)
class PredictedCase:
    """Its twist and its strain are exactly those that were asked for."""

    constants: GivenConstants
    substrate: Substrate
    #: The stack with the model's lattice constants, and the sweep's angle if it follows one.
    spec: StackSpec
    angle: float | None
    #: The text that follows the angle in the name of the case's folder.
    suffix: str

    @cached_property
    def moire(self) -> Moire:
        return Moire.specified(self.spec, self.angle)

    @property
    def moire_angle(self) -> float:
        return abs(self.moire.touches[self.moire.main].moire_angle)

    @property
    def folder(self) -> str:
        twist = round(self.moire.twist_angle, 4) + 0.0
        return f"{self.constants.name}/{self.substrate.name}/{twist:.4f}{self.suffix}"

    @property
    def series(self) -> str:
        stack = f"+{self.spec.name}" if self.suffix else ""
        return f"{self.constants.name}/{self.substrate.name}{stack}"

    @property
    def label(self) -> str:
        stack = [self.spec.label] if self.suffix else []
        return ", ".join([*stack, self.constants.label, self.substrate.label])

    def prediction(
        self, bond_length: float | None, ground_state: bool, tolerance: float | None
    ) -> Prediction:
        model = ReducedModel(self.constants, self.substrate, bond_length)
        return model.predict(self.moire, ground_state, tolerance)

    def check(self) -> None:
        """Refuse a case that the model cannot solve."""
        self.moire.require_predictable()
        require_bearing(self.substrate, self.spec.materials)
        for touch in self.moire.touches:
            self.constants.stacking_energy(touch.bilayer)


def predicted_cases(
    constants: GivenConstants,
    substrates: Sequence[Substrate],
    spec: StackSpec,
    suffix: str,
    angles: Sequence[float],
) -> list[PredictedCase]:
    """Return one model's cases of one stack, smallest angle first. They are free by default."""
    own, chosen = constants.applied_to(spec), sorted({*angles})
    return [
        PredictedCase(constants, substrate, own, angle, suffix)
        for substrate in substrates or [FREE]
        for angle in (chosen if spec.follows_angle or not chosen else [None])
    ]
