"""A relaxed state from the reduced model."""

import logging
from typing import Any

from moireplate.api.arguments import sound_model
from moireplate.core.errors import check_range
from moireplate.core.schema import as_degrees
from moireplate.plates.reduced.prediction import PREDICTED_ANGLES, predict_state

log = logging.getLogger(__name__)


def predict(
    twist_angle: float, potential: str = "airebo_drip", substrate: str = "free"
) -> dict[str, Any]:
    """The reduced model's coefficients and energies, as `moireplate predict` gives them."""
    angle = as_degrees(twist_angle)
    check_range("The twist angle", angle, *PREDICTED_ANGLES, "°")
    model = sound_model(potential, substrate)
    return predict_state(angle, model.potential, model.substrate).as_dict()
