"""Which figures a study has."""

from moireplate.pipeline.cases import Case

#: The figures that show columns of the summary against the twist angle.
AGAINST_ANGLE = ("in_plane", "interlayer_distance", "out_of_plane", "interlayer_spring", "ratios")
#: The pattern is drawn at the sweep's angle nearest to this one, in degrees.
_PATTERN_ANGLE = 1.1


def figure_names(cases: list[Case], phonon_cases: list[Case], images: list[str]) -> list[str]:
    """Relative to the folder of figures, and without a suffix."""
    names = ["plate_modes", *AGAINST_ANGLE]
    for case in cases:
        names += [f"{case.potential.name}/{case.substrate.name}/residuals", f"{case.folder}_maps"]
    shown = min((case.moire for case in cases), key=lambda m: abs(m.twist_angle - _PATTERN_ANGLE))
    names += [f"{case.folder}_pattern" for case in cases if case.moire == shown]
    names += [f"fits/{name}" for name in images]
    for case in phonon_cases:
        names += [f"{case.potential.name}/{case.moire.label}_bands"]
        names += [f"{case.folder}_weights", f"{case.folder}_mode_shapes"]
    return list(dict.fromkeys(names))
