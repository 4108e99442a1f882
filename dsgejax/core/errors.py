"""What bad input raises, and the phrases that the messages share."""

import difflib
from collections.abc import Iterable


class ModelError(ValueError):
    """A model, its parameters or a request about it cannot work. The message says why."""


class DataError(ValueError):
    """Data cannot be read, or do not fit the model. The message says where."""


class ModelWarning(UserWarning):
    """A model works, but perhaps not as its author meant."""


class DataWarning(UserWarning):
    """Data were read, but look wrong for the model."""


class ConvergenceWarning(UserWarning):
    """A sampler or an optimizer finished, but its result should not be trusted yet."""


def listing(names: Iterable[object], most: int = 8) -> str:
    """`'a', 'b' and 'c'`, cut short after `most` names."""
    quoted = [f"'{name}'" for name in names]
    if len(quoted) > most:
        quoted = [*quoted[:most], f"{len(quoted) - most} more"]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]])) or "none"


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the known name closest to a misspelt one, or else all of them."""
    known = list(known)
    close = [other for other in known if other.lower() == str(name).strip().lower()]
    close = close or difflib.get_close_matches(str(name), known, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"The choices are {listing(known, 30)}."
