"""How much memory this process may use, so that a request that cannot fit is refused before any work."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from dsgejax.core.errors import ModelError

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
# Where the system does not tell its memory, as on Windows, we assume a large workstation's.
_ASSUMED_BYTES = 2**39


def check_fits(count: float, what: str, each: int, cure: str = "Ask for fewer.") -> None:
    """Refuse a count of periods, particles or draws whose arrays alone would exceed the memory.

    Args:
        count: how many were asked for.
        what: how the message names the count.
        each: the fewest numbers that the work must hold for each of them. Nothing that fits is refused then.
        cure: the message's last sentence.
    """
    memory = memory_limit()
    bytes_each = 8 * max(int(each), 2)  # even a single series is copied once on its way
    most = memory // bytes_each
    if count > most:
        raise ModelError(
            f"{what} is {int(count):,}, above the limit of {most:,}: each takes at least {bytes_each:,} "
            f"bytes, and this process may use {memory / 1e9:.1f} GB of memory. {cure}"
        )


def is_out_of_memory(error: Exception) -> bool:
    """Return whether an allocation failed. XLA has one class of error, and puts its status code first."""
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)


def memory_limit() -> int:
    """Return the bytes that the machine, a container or `ulimit -v` leave to this process."""
    if sys.platform == "win32":
        return _ASSUMED_BYTES
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        limits.append(address_space)
    with suppress(OSError, ValueError):  # the file is absent, or it says "max"
        limits.append(int(_CONTAINER_LIMIT.read_text()))
    return min(limits)
