"""What a file asks for, we leave out, and would change a number.

`load_model` warns of an omission, like any other note. `dj.run` refuses the first command that it affects.
A command's own code needs none of this, since only `dj.run` reaches it: it raises a `ModelError` at once.
"""

from collections.abc import Collection, Mapping

from dsgejax.core import ModelWarning
from dsgejax.dynare.parse.source import Notes, Place, PlacedError


class FilterWarning(ModelWarning):
    """A file filters its moments, and the loaded model leaves that to the caller."""


class OrderWarning(ModelWarning):
    """A file solves beyond first order, and the loaded model leaves that to the caller."""


class Reminder(str):
    """A note of something that the caller of `load_model` must ask for.

    Attributes:
        category: the warning's class, which a caller that does ask for it can ignore.
    """

    category: type[ModelWarning] = ModelWarning


class Omission(str):
    """A note that names something which is left out and would change a number.

    Attributes:
        affects: the commands whose results it would change, or `None` for all of them.
        option: the option that asks for it, if there is one. Removing that option lifts the refusal.
    """

    affects: Collection[str] | None = None
    option: str | None = None


def omit(
    notes: Notes,
    place: Place | str,
    message: str,
    *,
    affects: Collection[str] | None = None,
    option: str | None = None,
) -> None:
    """Record an omission. The message says what is left out and, unless it is an option, the way round."""
    omission = Omission(f"{place}: {message}")
    omission.affects = affects
    omission.option = option
    if omission not in notes:
        notes.append(omission)


def refuse_omissions(notes: Notes, keyword: str, overrides: Mapping[str, str | None]) -> None:
    """Raise an error if an omission so far would change the results of the command `keyword`.

    `overrides` are the caller's options, which take the place of the file's.
    """
    removed = {name for name, text in overrides.items() if text is None}
    for note in notes:
        if not isinstance(note, Omission) or note.option in removed:
            continue
        if note.affects is None or keyword in note.affects:
            cure = f" {how_to_remove(note.option)}" if note.option else ""
            raise PlacedError(f"{note}{cure}")


def how_to_remove(option: str) -> str:
    """Return the sentence that tells how to run a file without one of its options."""
    return f'To run without it, pass `--option {option}=`, or `options={{"{option}": None}}` in Python.'
