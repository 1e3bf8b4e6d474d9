"""Which figures a study has."""

from moireplate.pipeline.cases import Case

#: The figures that show columns of the summary against the twist angle.
AGAINST_ANGLE = ("in_plane", "interlayer_distance", "out_of_plane", "interlayer_spring")


def figure_names(cases: list[Case], phonon_cases: list[Case]) -> list[str]:
    """Relative to the folder of figures, and without a suffix."""
    names = ["plate_modes", *AGAINST_ANGLE]
    for case in cases:
        names += [f"{case.potential.name}/{case.substrate.name}/residuals", f"{case.folder}_maps"]
    for case in phonon_cases:
        names += [f"{case.potential.name}/{case.moire.label}_bands"]
        names += [f"{case.folder}_weights", f"{case.folder}_mode_shapes"]
    return list(dict.fromkeys(names))
