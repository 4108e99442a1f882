"""The folder of `run(out=...)`, which holds one run's results and a list of the files that the run wrote."""

import base64
import hashlib
import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dsgejax.core import ModelError, ModelWarning
from dsgejax.runtime import write_atomically

PAGE = "report.html"
POSTERIOR = "posterior"
FORMAT_VERSION = 1

_LISTING = ".written.json"
_STEP_FOLDERS = "[0-9][0-9]*_*"
# Every page of ours has this in its style, those of releases that kept no list too.
_MARK_OF_OUR_PAGE = "img { max-width: 100%; }\n</style>"


class OutputFolder:
    """Writes a run's files, and lists each with its checksum. A file that was edited since is the user's.

    Of several processes that share a run, only one `writes`.
    """

    def __init__(self, path: Path, *, writes: bool) -> None:
        self.path = path
        self._writes = writes
        self._checksums: dict[str, str] = {}

    @contextmanager
    def taken_over(self) -> Iterator[None]:
        """Keep other runs out, and remove the last run's results. Draws stay, so that sampling continues."""
        from dsgejax.inference.saved.folder import RunFolder

        with RunFolder(self.path, self._writes).locked():
            if self._writes:
                self._clear()
            yield

    def write(self, name: str, content: bytes) -> None:
        """Write a file, whose name is relative to the folder."""
        if not self._writes:
            return
        # The list comes first, so that an interruption leaves no file that the next run does not know.
        self._checksums[name] = _checksum(content)
        self._save_listing()
        (self.path / name).parent.mkdir(exist_ok=True)
        write_atomically(self.path / name, lambda temporary: temporary.write_bytes(content))

    def warn_of_other_draws(self, sampled: list[str]) -> None:
        """Name the draws outside the step folders in `sampled`. They may have taken hours, so they stay."""
        for draws in sorted(self.path.glob(f"{_STEP_FOLDERS}/{POSTERIOR}")):
            if draws.parent.name not in sampled:
                message = f"'{draws}' holds an earlier run's draws. Remove it if you no longer need them."
                warnings.warn(message, ModelWarning, stacklevel=2)

    def _clear(self) -> None:
        page = self.path / PAGE
        if page.exists() and _MARK_OF_OUR_PAGE not in page.read_text("utf-8", "replace"):
            raise ModelError(f"'{page}' is not the page of a .mod file's run. Choose another folder.")
        for path in self._last_results():
            path.unlink()
            if path.parent != self.path:
                with suppress(OSError):  # the step's folder still holds something
                    path.parent.rmdir()
        self._save_listing()

    def _save_listing(self) -> None:
        text = json.dumps({"format_version": FORMAT_VERSION, "files": self._checksums}, indent=1)
        write_atomically(self.path / _LISTING, lambda temporary: temporary.write_text(text, "utf-8"))

    def _last_results(self) -> list[Path]:
        """Return the files that the last run wrote. Only those where we write are ever considered."""
        candidates = [self.path / PAGE, *self.path.glob(f"{_STEP_FOLDERS}/*")]
        files = {path.relative_to(self.path).as_posix(): path for path in candidates if path.is_file()}
        if not (self.path / _LISTING).exists():
            return _shown_on_page(files)
        listed = _read_listing(self.path / _LISTING)
        return [
            path
            for name, path in files.items()
            if name in listed and listed[name] == _checksum(path.read_bytes())
        ]


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _read_listing(path: Path) -> dict[str, str]:
    try:
        listing = json.loads(path.read_text("utf-8"))
        if listing["format_version"] <= FORMAT_VERSION:
            return dict(listing["files"])
    except (ValueError, KeyError, TypeError):
        raise ModelError(
            f"'{path}' is damaged, so we cannot tell our files from yours. Remove it, or use another folder."
        ) from None
    raise ModelError(
        f"'{path}' has format version {listing['format_version']}, and this release reads up to "
        f"{FORMAT_VERSION}. Upgrade dsgejax, or choose another folder."
    )


def _shown_on_page(files: dict[str, Path]) -> list[Path]:
    """Return the results of a run that kept no list: its page, and the files that this links or shows."""
    if PAGE not in files:
        return []
    page = files[PAGE].read_text("utf-8", "replace")

    def is_shown(path: Path) -> bool:
        return path.suffix == ".png" and f',{base64.b64encode(path.read_bytes()).decode()}"' in page

    return [
        path for name, path in files.items() if name == PAGE or f'href="{name}"' in page or is_shown(path)
    ]
