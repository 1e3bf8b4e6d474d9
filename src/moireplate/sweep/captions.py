"""Each figure's group, title and caption in the report."""

from typing import Any

_SWEEP, _FIELDS = "Against the twist angle", "Fields"
_FIGURES = {
    "plate_modes": (
        _FIELDS,
        "The plate basis",
        "The summed field of each family with unit coefficients: arrows in the plane,"
        " contours out of it.",
    ),
    "in_plane": (
        _SWEEP,
        "In-plane coefficients",
        "T1, L1, T3 and T4 of the top layer. Points with error bars are fits to diffraction.",
    ),
    "out_of_plane": (_SWEEP, "Out-of-plane coefficients", "The five Z coefficients of each layer."),
    "interlayer_distance": (
        _SWEEP,
        "Interlayer distance",
        "The distance between the layers' mean heights.",
    ),
    "interlayer_spring": (
        _SWEEP,
        "Interlayer spring",
        "The curvature of the energy per area as the top layer is lifted rigidly.",
    ),
    "ratios": (
        _SWEEP,
        "Diffraction ratios",
        "Superlattice peaks over their Bragg peak, from the four in-plane coefficients.",
    ),
    "residuals": (
        _FIELDS,
        "Residuals",
        "What the truncated series leaves of each atom's displacement in the top layer.",
    ),
    "maps": (
        _FIELDS,
        "Local fields",
        "Displacement, corrugation, stacking, rotation and strain around the AA domain.",
    ),
    "pattern": (
        "Diffraction",
        "Pattern",
        "The kinematic pattern of the relaxed atoms, with the three spots of the ratios enlarged.",
    ),
    "fits": (
        "Diffraction",
        "Check of a fit",
        "The indexed image, and the data, model and residual at each spot that was used.",
    ),
    "bands": (
        "Phonons",
        "Bands and DOS",
        "Phonon bands of the moiré zone. Unstable modes have negative frequencies.",
    ),
    "weights": (
        "Phonons",
        "Weights of the Γ modes",
        "Each mode's weights on the plate basis, by layer.",
    ),
    "mode_shapes": (
        "Phonons",
        "Shapes of the Γ modes",
        "The lowest mode of each kind: colour out of the plane, arrows in it.",
    ),
}


def _parts(wildcards: Any) -> tuple[str, str]:
    """The kind of figure, and what it is of."""
    figure = wildcards.figure
    if figure.startswith("fits/"):
        return "fits", figure.removeprefix("fits/")
    kind = next((kind for kind in _FIGURES if figure.endswith(kind)), "maps")
    return kind, figure.removesuffix(kind).strip("/_")


def category(wildcards: Any) -> str:
    return _FIGURES[_parts(wildcards)[0]][0]


def labels(wildcards: Any) -> dict[str, str]:
    kind, subject = _parts(wildcards)
    return {"Figure": _FIGURES[kind][1], "Of": subject or "all cases"}


def of_figure(wildcards: Any) -> str:
    return _FIGURES[_parts(wildcards)[0]][2]


def of_structure(wildcards: Any) -> str:
    return str(wildcards.name)
