"""Checking a model's episodes and its volatility against its shocks and parameters."""

from dataclasses import asdict
from itertools import combinations

from dsgejax.core.errors import ModelError, suggestion
from dsgejax.model.amounts import Amount
from dsgejax.model.declaration import Declaration
from dsgejax.model.episodes import Episode, label_of
from dsgejax.model.structure import Structure
from dsgejax.model.volatility import Volatility, check_laws


def check_variation(model: Declaration, structure: Structure) -> None:
    """Refuse an episode or a law of volatility that names something which the model does not have."""
    for episode in model.episodes:
        where = f"The {label_of(episode)}"
        for shock in episode.scales:
            _check_shock(model, shock, f"{where} scales")
        for name in episode.parameters:
            _check_changed_parameter(model, structure, episode, name)
        for amount in (*episode.scales.values(), *episode.parameters.values()):
            _check_amount(structure, amount, where)
    for one, other in combinations((each for each in model.episodes if each.parameters), 2):
        _check_rows_apart(one, other)
    for shock, law in model.volatility.items():
        _check_shock(model, shock, "`volatility` names")
        _check_law(model, structure, shock, law)


def overlap_error(one: Episode, other: Episode) -> ModelError:
    """Return the error for two episodes that both set parameters in some period."""
    return ModelError(
        f"The {label_of(one)} and the {label_of(other)} overlap, and both set parameters. Cut them into "
        "episodes that do not overlap, each with all the parameters that differ then."
    )


def _check_shock(model: Declaration, shock: str, where: str) -> None:
    if shock not in model.shocks:
        raise ModelError(f"{where} '{shock}', which is not a shock. {suggestion(shock, model.shocks)}")


def _check_amount(structure: Structure, amount: Amount, where: str) -> None:
    if isinstance(amount, str) and amount not in structure.parameters:
        hint = suggestion(amount, structure.parameters)
        raise ModelError(f"{where} takes a value from '{amount}', which is not a parameter. {hint}")


def _check_changed_parameter(model: Declaration, structure: Structure, episode: Episode, name: str) -> None:
    where = f"The {label_of(episode)} sets '{name}'"
    if name not in structure.parameters:
        raise ModelError(f"{where}, which is not a parameter. {suggestion(name, model.parameters)}")
    if name not in model.parameters:
        raise ModelError(f"{where}, which is derived. Set the parameters that it follows from.")
    if any(name in structure.sources_of(slope) for slope in model.observation_trends.values()):
        raise ModelError(
            f"{where}, which gives the slope of an observable's trend, and that cannot change. Observe the "
            "series' growth instead, whose mean can."
        )
    if name not in structure.solution_parameters:
        raise ModelError(f"{where}, on which the solution does not depend. Take it out of the episode.")
    if episode.expected is not None and name not in structure.equation_parameters:
        raise ModelError(
            f"{where}, which acts only through the steady state. An episode with `expected` keeps the usual "
            "steady state. Leave `expected` out, or set a parameter that the equations use."
        )


def _check_rows_apart(one: Episode, other: Episode) -> None:
    """Refuse an overlap that shows without data, because no edge is a date."""
    edges = (one.first, one.last, other.first, other.last)
    if not all(isinstance(edge, int | None) for edge in edges):
        return
    first = max(one.first or 0, other.first or 0)
    if all(last is None or first <= last for last in (one.last, other.last)):
        raise overlap_error(one, other)


def _check_law(model: Declaration, structure: Structure, shock: str, law: Volatility) -> None:
    if not isinstance(law, Volatility):
        raise ModelError(
            f"The volatility of '{shock}' is {law!r}. Give `dj.StudentT(degrees)` or "
            "`dj.StochasticVolatility(persistence, size)`."
        )
    for amount in asdict(law).values():
        _check_amount(structure, amount, f"The volatility of '{shock}'")
    check_laws({shock: law}, model.parameters)
