"""Keeping JAX's compilation cache sound and bounded.

JAX writes an entry in place and never replaces it, so one that a killed process has torn would warn for
ever. Its own size limit takes a lock for each read, and fails on entries written without that limit.
"""

import importlib
import json
import os
import re
import zlib
from contextlib import suppress
from pathlib import Path

from dsgejax.runtime.atomic import write_atomically

MOST_BYTES = 2**30

_ENTRY = re.compile(r".+-[0-9a-f]{64}-cache")
_LEDGER = "checked.json"
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def tidy_cache(folder: Path) -> None:
    """Remove torn entries, and the least recently used ones beyond `MOST_BYTES`. Each is read only once."""
    checked, entries, kept, total = {}, {}, {}, 0
    with suppress(OSError, ValueError, TypeError):
        checked = dict(json.loads((folder / _LEDGER).read_text()))
    # Other processes may be adding and removing entries meanwhile.
    for entry in os.scandir(folder):
        with suppress(OSError):
            if _ENTRY.fullmatch(entry.name) and entry.is_file():
                entries[entry.name] = entry.stat()
    for name, file in sorted(entries.items(), key=lambda item: -max(item[1].st_atime, item[1].st_mtime)):
        stamp, total = [file.st_size, file.st_mtime_ns], total + file.st_size
        with suppress(OSError):
            if total <= MOST_BYTES and (checked.get(name) == stamp or _whole((folder / name).read_bytes())):
                kept[name] = stamp
            else:
                (folder / name).unlink()
    if kept != checked:
        with suppress(OSError):
            write_atomically(folder / _LEDGER, lambda path: path.write_text(json.dumps(kept)))


def _whole(entry: bytes) -> bool:
    """Whether an entry can be unpacked. JAX uses Zstandard where that is installed."""
    try:
        if entry.startswith(_ZSTANDARD):
            for library in ("compression.zstd", "zstandard"):
                with suppress(ImportError):
                    return bool(importlib.import_module(library).decompress(entry))
            return True  # another environment's
        return bool(zlib.decompress(entry))
    except Exception:  # each library has an error of its own
        return False
