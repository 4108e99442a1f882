"""The list of a file's lines that a run did not carry out."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dsgejax.dynare.parse.command import Command
from dsgejax.dynare.parse.source import Place, excerpt


class Skipped(NamedTuple):
    """Lines that were not carried out, and why."""

    where: str
    what: str


def list_skipped(
    matlab: Mapping[Place, str], commands: Mapping[Place, str], trailing: Sequence[Command]
) -> list[Skipped]:
    """Return what was skipped, in the order of the lines.

    Args:
        matlab: the text of the MATLAB statements that were passed over.
        commands: a description of each of Dynare's commands that was not run.
        trailing: the MATLAB statements after the last command, which get one entry for each file.
    """
    reasons = {place: f"{excerpt(text)}, which only prints, plots or saves" for place, text in matlab.items()}
    reasons.update(commands)
    places = sorted(reasons, key=lambda place: (str(place.path), place.line))
    skipped = [Skipped(str(place), reasons[place]) for place in places]
    for path in dict.fromkeys(statement.place.path for statement in trailing):
        own = [statement for statement in trailing if statement.place.path == path]
        first = min(statement.place_at(0).line for statement in own)
        last = max(statement.place_at(len(statement.text)).line for statement in own)
        lines = f"line {first}" if first == last else f"lines {first} to {last}"
        skipped.append(Skipped(f"{path.name}, {lines}", "MATLAB code after the last command"))
    return skipped
