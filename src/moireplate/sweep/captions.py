"""Each figure's place in the report, from the name of its file."""

from collections.abc import Mapping

from moireplate.figures.catalogue import NAMES, Caption, figure_named

Wildcards = Mapping[str, str]


def _caption_and_subject(wildcards: Wildcards) -> tuple[Caption, str]:
    stem = wildcards["figure"]
    folder, _, file = stem.rpartition("/")
    if folder == "fits":
        return figure_named("check").CAPTION, file
    if folder != "structures" and file.startswith("residuals+"):
        return figure_named("residuals").CAPTION, folder + file.removeprefix("residuals")
    name = next((name for name in NAMES if stem.endswith(name)), "maps")
    return figure_named(name).CAPTION, stem.removesuffix(name).strip("/_")


def category(wildcards: Wildcards) -> str:
    return _caption_and_subject(wildcards)[0].category


def labels(wildcards: Wildcards) -> dict[str, str]:
    caption, subject = _caption_and_subject(wildcards)
    return {"Figure": caption.title, "Of": subject or "all cases"}


def of_figure(wildcards: Wildcards) -> str:
    return _caption_and_subject(wildcards)[0].text
