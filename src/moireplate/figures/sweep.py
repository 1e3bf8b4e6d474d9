"""Data of the figures that show columns of the summary against the twist angle."""

from collections.abc import Mapping, Sequence
from typing import Any

from moireplate.diffraction.peaks import RATIO_NAMES
from moireplate.plates.basis import IN_PLANE, OUT_OF_PLANE

#: Each figure's columns, with their units.
COLUMNS = {
    "in_plane": {f"{name}_top": "Å" for name in IN_PLANE},
    "interlayer_distance": {"interlayer_distance_A": "Å"},
    "interlayer_spring": {"k_int_meV_A4": "meV/Å⁴"},
    "ratios": {f"ratio_{name}": "1" for name in RATIO_NAMES},
    "out_of_plane": {f"{n}_{layer}": "Å" for layer in ("top", "bottom") for n in OUT_OF_PLANE},
}


def series_names(potential: str, substrate: str, label: str, group: str = "") -> dict[str, Any]:
    """What a drawing needs to style and label one potential on one substrate."""
    texts = {"potential": potential, "substrate": substrate, "label": label}
    return {group + key: (text, "1") for key, text in texts.items()}


def sweep_data(
    figure: str, rows: Sequence[Mapping[str, Any]], labels: Mapping[str, str]
) -> dict[str, Any]:
    """A group under series/ for each potential and substrate."""
    series: dict[tuple[str, str], list[Mapping[str, Any]]] = {}
    for row in [row for row in rows if "structure" not in row]:
        series.setdefault((row["potential"], row["substrate"]), []).append(row)
    datasets: dict[str, Any] = {}
    for number, (names, members) in enumerate(series.items()):
        group = f"series/{number:02d}/"
        datasets |= series_names(*names, labels["/".join(names)], group)
        ordered = sorted(members, key=lambda row: row["twist_deg"])
        for column, units in {"twist_deg": "degree", "stability": "1", **COLUMNS[figure]}.items():
            datasets[group + column] = ([row[column] for row in ordered], units)
    return datasets


def fit_points(figure: str, fits: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Under fits/, what the fitted specimens have for this figure."""
    stems = {"in_plane": (*IN_PLANE, "pld_T1", "pld_T4"), "ratios": tuple(COLUMNS["ratios"])}
    if not fits or figure not in stems:
        return {}
    units = "Å" if figure == "in_plane" else "1"
    columns = {stem + end: units for stem in stems[figure] for end in ("", "_error")}
    columns |= {
        "label": "1",
        "twist_deg": "degree",
        "twist_error_deg": "degree",
        "T1_upper_bound": "Å",
    }
    return {f"fits/{key}": ([row[key] for row in fits], unit) for key, unit in columns.items()}


def structure_points(figure: str, rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Under structures/, what the config's structures have for this figure."""
    columns = {"label": "1", "twist_deg": "degree", **COLUMNS[figure]}
    if not rows or not columns.keys() <= rows[0].keys():
        return {}
    return {
        f"structures/{key}": ([row[key] for row in rows], unit) for key, unit in columns.items()
    }


def model_curves(
    figure: str, curves: Sequence[Mapping[str, Any]], angles: Sequence[float]
) -> dict[str, Any]:
    """Under model/, the reduced model's curves, a little beyond the sweep's angles."""
    datasets: dict[str, Any] = {}
    for number, curve in enumerate(curves):
        shown = (curve["twist_deg"] > 0.85 * min(angles)) & (curve["twist_deg"] < 1.1 * max(angles))
        if COLUMNS[figure].keys() <= curve.keys() and shown.sum() > 1:
            group = f"model/{number:02d}/"
            datasets |= series_names(curve["potential"], curve["substrate"], "Reduced model", group)
            for column, units in {"twist_deg": "degree", **COLUMNS[figure]}.items():
                datasets[group + column] = (curve[column][shown], units)
    return datasets
