"""The JAX settings that importing the package makes."""

import os
from pathlib import Path

import jax
import platformdirs

from dsgejax.runtime.cache import tidy_cache


def configure_jax() -> None:
    """Turn on 64-bit floats, and the compilation cache unless the user has set one or refused it."""
    jax.config.update("jax_enable_x64", True)
    folder = os.environ.get("DSGEJAX_CACHE") or platformdirs.user_cache_dir("dsgejax")
    if folder == "off" or jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    if _is_writable(folder):
        tidy_cache(Path(folder))
        jax.config.update("jax_compilation_cache_dir", folder)
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def _is_writable(folder: str) -> bool:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.R_OK | os.W_OK)
