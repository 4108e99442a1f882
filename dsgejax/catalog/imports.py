"""Letting a model file import its helpers, so that each load sees them as they are now."""

import importlib
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from dsgejax.model.snapshot import is_installed

# The folders that model files have added to `sys.path`. At a second load they are there already.
_added_folders: set[Path] = set()


@contextmanager
def fresh_imports(folder: Path, *, hide: bool = False) -> Iterator[None]:
    """Make a folder importable, and afterwards forget the user's modules that were imported meanwhile.

    Args:
        folder: where the model file is.
        hide: whether to set aside, meanwhile, imported modules that are named as the folder's files.
    """
    neighbours = {file.stem for file in folder.glob("*.py")} if hide else set()
    hidden = {name: sys.modules.pop(name) for name in neighbours & set(sys.modules)}
    finder = _HelperFinder(folder)
    sys.path.insert(0, str(folder))
    sys.meta_path.insert(sys.meta_path.index(PathFinder), finder)
    importlib.invalidate_caches()  # a helper may have been written since its folder was last listed
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        if str(folder) in sys.path:
            sys.path.remove(str(folder))
        for name in finder.helpers:
            sys.modules.pop(name, None)
        sys.modules.update(hidden)


class _HelperFinder:
    """Finds modules as Python does, and notes those that are a model file's helpers.

    A helper lies in the model's folder, or in a folder that the model file itself adds to `sys.path`.
    """

    def __init__(self, folder: Path) -> None:
        self.helpers: set[str] = set()
        self._folder = folder
        self._earlier_path = set(sys.path)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target)
        if spec is None or not self._is_helper(spec):
            return spec
        self.helpers.add(name)
        if spec.origin:
            spec.loader = _SourceLoader(name, spec.origin)
        return spec

    def _is_helper(self, spec: ModuleSpec) -> bool:
        if spec.origin and not spec.origin.endswith(".py"):  # a compiled extension cannot be imported twice
            return False
        package, dot, _ = spec.name.rpartition(".")
        if dot:
            return package in self.helpers
        homes = [Path(place).parent for place in spec.submodule_search_locations or [spec.origin or ""]]
        added = (place for place in sys.path if place not in self._earlier_path)
        _added_folders.update(Path(place).resolve() for place in added if not is_installed(str(place)))
        return any(home.resolve() in {self._folder, *_added_folders} for home in homes)


class _SourceLoader(SourceFileLoader):
    """Compiles the source each time. Cached bytecode misses an edit within a second that keeps the size."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)
