"""The criterion of a relaxation, its budget, and the record of its way there."""

import logging
import time

import numpy as np

from moireplate.engine.sheet import Sheet
from moireplate.errors import MoireplateError
from moireplate.potential import Evaluation
from moireplate.relaxation.records import RelaxSettings, Step

log = logging.getLogger(__name__)


class Progress:
    """Logs and keeps each step, judges it, and ends a relaxation that exceeds its budget."""

    def __init__(self, sheet: Sheet, settings: RelaxSettings) -> None:
        self.settings = settings
        self.relax_box = settings.bond_length is None
        #: The force norm to reach, which a measured rounding floor can raise.
        self.force_target = settings.force_tolerance
        self.history: list[Step] = []
        self.budget = settings.max_evaluations or (
            500_000 if settings.method == "fire_cg" else 1_000
        )
        self._session = sheet.session
        self._session.on_evaluation = self._check_budget
        self._start = time.monotonic()

    def record(self, phase: str, state: Evaluation) -> None:
        step = Step(
            phase,
            self._session.evaluations,
            state.energy,
            float(np.linalg.norm(state.forces)),
            -float(state.virial[0, 0] + state.virial[1, 1]) / len(state.forces),
            time.monotonic() - self._start,
        )
        self.history.append(step)
        log.info(
            "%-5s evaluation %d: E %.9f eV, |F| %.2e eV/Å, dE/dlnL %.1e eV/atom, %.1f s", *step
        )

    def forces_converged(self, margin: float = 1.0) -> bool:
        return self.history[-1].force_norm < margin * self.force_target

    def converged(self, margin: float = 1.0) -> bool:
        """Whether the last step is within `margin` times the tolerances."""
        pressure = abs(self.history[-1].box_gradient) if self.relax_box else 0.0
        return self.forces_converged(margin) and (
            pressure < margin * self.settings.pressure_tolerance
        )

    def _check_budget(self) -> None:
        if self._session.evaluations <= self.budget:
            return
        last = self.history[-1]
        raise MoireplateError(
            f"The relaxation did not converge in {self.budget} force evaluations: the force norm"
            f" was last {last.force_norm:.2e} eV/Å (wanted: {self.force_target:.1e}), and dE/dlnL"
            f" {last.box_gradient:.1e} eV per atom.",
            "Raise relax.max_evaluations, or try the other relax.method.",
        )
