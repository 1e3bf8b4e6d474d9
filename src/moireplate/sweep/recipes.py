"""A result's recipe: one digest of all the contents that made it.

It covers the rule's `made_from`, the bytes of the user's files, and the recipes of the results that
the job read. A result is current exactly when it holds the recipe that it would get if made now.
An HDF5 result holds it as an attribute, and any other file in a hidden one beside it.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from moireplate.core.digests import file_digest
from moireplate.core.files import whole_file
from moireplate.io.results import hdf5

#: A rule's input of this name holds the user's own files.
GIVEN = "given"
#: Inputs of these names must be there, but add nothing: hNN's parameters are fixed by their
#: checksums, and how the rows are cut into chunks changes none of them.
_NO_CONTENT = ("fetched", "chunks")


def digest(made_from: Mapping[str, object], sources: Iterable[str | None] = ()) -> str:
    """`sources` are the digests of a job's inputs, in their order."""
    text = json.dumps([made_from, list(sources)], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def recipe_of_job(
    made_from: Mapping[str, object],
    inputs: Iterable[tuple[str | None, str | list[str]]],
    recipe_of_result: Callable[[str], str | None],
) -> str:
    """`inputs` are the job's files, each alone or in a list, under their names in the rule."""
    sources = [
        file_digest(Path(file)) if name == GIVEN else recipe_of_result(file)
        for name, files in inputs
        if name not in _NO_CONTENT
        for file in ([files] if isinstance(files, str) else files)
    ]
    return digest(made_from, sources)


def _record(path: Path) -> Path:
    return path.with_name(f".{path.name}.recipe")


def record_recipe(path: Path, recipe: str) -> None:
    """Beside a file that cannot hold it, with the file's own digest, in case it is replaced."""
    if path.suffix != ".h5":
        with whole_file(_record(path)) as partial:
            partial.write_text(f"{recipe} {file_digest(path)}\n")


def stored_recipe(file: str) -> str | None:
    """None if it is not known. An HDF5 file that cannot be read raises, so that none is lost."""
    path = Path(file)
    if path.suffix == ".h5":
        if recipe := hdf5.recipe_in(path):
            return recipe
        contents = hdf5.read(path, only=())
        if contents.recipe is not None:
            return contents.recipe
        from moireplate.sweep.first_release import recipe_from_parameters  # Slow to import.

        return recipe_from_parameters(contents, digest)
    with suppress(OSError, ValueError):
        recipe, of_file = _record(path).read_text().split()
        if of_file == file_digest(path):
            return recipe
    return None
