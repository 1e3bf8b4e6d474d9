"""The config's `experiments`: images and tables of ratios to fit."""

from collections.abc import Callable, Iterable
from typing import Any

from moireplate.pipeline.job import refusing
from moireplate.pipeline.user_files import UserFile, listed_files, named_file


class Experiments:
    """Methods that take wildcards are for the rules."""

    def __init__(self, entries: Iterable[Any], path: Callable[[str], str]) -> None:
        self._files = listed_files(entries, "experiments")
        tables = []
        for name, file in self._files.items():
            # Imported here, so that a study without experiments starts its jobs sooner.
            from moireplate.specimens import FitOptions, is_table

            FitOptions(**file.options).hints()
            tables += [name] if is_table(file.path) else []
        self.images = [name for name in self._files if name not in tables]
        self.fits = [
            path(f"fits/{'tables' if name in tables else 'images'}/{name}.h5")
            for name in self._files
        ]

    def __bool__(self) -> bool:
        return bool(self._files)

    @refusing
    def _file(self, wildcards: Any) -> UserFile:
        return named_file(self._files, wildcards.name, "experiments")

    def inputs(self, wildcards: Any) -> list[str]:
        file = self._file(wildcards)
        return [str(file.path), *filter(None, [file.options.get("mask")])]

    def entry(self, wildcards: Any) -> dict[str, Any]:
        file = self._file(wildcards)
        return {"file": str(file.path), "label": file.label, "options": file.options}
