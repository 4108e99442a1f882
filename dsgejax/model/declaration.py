"""What a user declares of a model, before any of its functions is traced."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from types import MappingProxyType

from dsgejax.core.errors import ModelError, ModelWarning, suggestion
from dsgejax.model.aggregates import Aggregate, check_aggregates, hidden_lags
from dsgejax.model.episodes import Episode
from dsgejax.model.fixed import fixed
from dsgejax.model.namespace import Expression, Namespace
from dsgejax.model.prior_base import Prior
from dsgejax.model.restrictions import Restriction
from dsgejax.model.sample import Sample
from dsgejax.model.volatility import Volatility

MOST_VARIABLES = 2000

# The arguments that are lists of names, and where the values go that a user may have meant to give with them.
_INSTEAD = {
    "variables": "Each variable is one number. Put its level in `guess`, and its long name in `labels`.",
    "shocks": "Each shock is a standard normal. Multiply it by its standard deviation in the equations.",
    "observables": "Each observable is a variable, and the data's column of the same name measures it.",
    "auxiliary": "Each variable is one number. Put its level in `guess`.",
}

ClosedForms = Callable[[Namespace], Mapping[str, Expression]]
Condition = Callable[[Namespace, Namespace], Expression]


@dataclass(frozen=True, eq=False, repr=False)
class Declaration:
    """The arguments of `Model`, which describes them: frozen, and with their names checked."""

    equations: Callable[..., Mapping[str, Expression] | Sequence[Expression] | Expression]
    _: KW_ONLY
    variables: Sequence[str]
    shocks: Sequence[str] = ()
    parameters: Mapping[str, float] = field(default_factory=dict)
    observables: Sequence[str] = ()
    priors: Mapping[str, Prior] = field(default_factory=dict)
    steady_state: ClosedForms | None = None
    guess: Mapping[str, float] | ClosedForms | None = None
    derived: ClosedForms | None = None
    targets: Mapping[str, Condition] = field(default_factory=dict)
    static: Mapping[str, Condition] = field(default_factory=dict)
    auxiliary: Sequence[str] = ()
    measurement_errors: Mapping[str, str] = field(default_factory=dict)
    measurement_correlations: Mapping[tuple[str, str], str] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    sample: Sample = field(default_factory=Sample)
    labels: Mapping[str, str] = field(default_factory=dict)
    name: str = "model"
    description: str = ""
    restrictions: Mapping[str, Restriction] = field(default_factory=dict)
    check_steady_state: bool = True
    observation_trends: Mapping[str, str] = field(default_factory=dict)
    filter_start: str = "unconditional"
    episodes: Sequence[Episode] = ()
    volatility: Mapping[str, Volatility] = field(default_factory=dict)
    aggregates: Mapping[str, Aggregate] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _freeze(self)
        _declare_aggregates(self)
        _check_names(self)


def _freeze(model: Declaration) -> None:
    """Copy the arguments into forms that cannot change, since compiled code depends on them."""
    for keyword in _INSTEAD:
        given = getattr(model, keyword) or ()
        names = tuple(given.replace(",", " ").split() if isinstance(given, str) else given)
        if isinstance(given, set | frozenset) or not all(isinstance(name, str) for name in names):
            raise ModelError(f"`{keyword}` must be a list of names, not {given!r}.")
        if isinstance(given, Mapping):
            message = f"`{keyword}` takes only names, so the dict's values are ignored. {_INSTEAD[keyword]}"
            warnings.warn(message, ModelWarning, stacklevel=5)
        object.__setattr__(model, keyword, names)
    mappings = ["parameters", "start", "priors", "targets", "static", "labels"]
    mappings += ["measurement_errors", "measurement_correlations", "restrictions", "observation_trends"]
    mappings += ["volatility", "aggregates"]
    for keyword in mappings if model.guess is None or callable(model.guess) else [*mappings, "guess"]:
        given = getattr(model, keyword) or {}
        if not isinstance(given, Mapping):
            raise ModelError(f"`{keyword}` must be a dict, not {given!r}.")
        if keyword in ("parameters", "start", "guess"):
            given = {name: _number(value, f"'{name}' in `{keyword}`") for name, value in given.items()}
        if keyword in ("targets", "static", "restrictions"):
            given = {name: fixed(function) for name, function in given.items()}
        object.__setattr__(model, keyword, MappingProxyType(dict(given)))
    object.__setattr__(model, "episodes", _episodes(model.episodes))
    if isinstance(model.steady_state, Mapping):
        constants = dict(model.steady_state)
        object.__setattr__(model, "steady_state", lambda p: constants)
    for keyword in ("equations", "derived", "steady_state", "guess"):
        object.__setattr__(model, keyword, fixed(getattr(model, keyword)))


def _declare_aggregates(model: Declaration) -> None:
    """Add each aggregate to the variables, and its lags to the auxiliary ones, unless they are there."""
    check_aggregates(model.aggregates, (*model.variables, *model.auxiliary), model.observables)
    for name in model.aggregates:
        if name in (*model.auxiliary, *model.shocks, *model.parameters, *model.targets):
            raise ModelError(
                f"The aggregate '{name}' has the name of a parameter, a shock or an auxiliary variable. "
                "Rename one."
            )
    for keyword, needed in (("variables", model.aggregates), ("auxiliary", hidden_lags(model.aggregates))):
        given = getattr(model, keyword)
        object.__setattr__(model, keyword, (*given, *(name for name in needed if name not in given)))


def _episodes(given: Sequence[Episode] | Episode | None) -> tuple[Episode, ...]:
    episodes = [given] if isinstance(given, Episode) else given or ()
    if not isinstance(episodes, Sequence) or not all(isinstance(each, Episode) for each in episodes):
        raise ModelError(f"`episodes` must be a list of `dj.Episode`, not {given!r}.")
    return tuple(episodes)


def _number(value: float, what: str) -> float:
    try:
        if math.isfinite(value):
            return float(value)
    except TypeError:
        pass
    raise ModelError(f"{what} must be a finite number, not {value!r}.")


def _check_names(model: Declaration) -> None:
    count = len(model.variables) + len(model.auxiliary)
    if not 0 < count <= MOST_VARIABLES:
        raise ModelError(f"A model needs between 1 and {MOST_VARIABLES} variables; this one has {count}.")
    keywords = ("variables", "auxiliary", "shocks", "parameters", "targets")
    for group in (keywords, ("observables",)):
        counts = Counter(name for keyword in group for name in getattr(model, keyword))
        for name in (name for name in counts if counts[name] > 1):
            places = " and ".join(f"`{keyword}`" for keyword in group if name in getattr(model, keyword))
            raise ModelError(f"'{name}' is declared twice, in {places}. Remove or rename one.")
    for name in model.observables:
        if name not in model.variables:
            raise ModelError(f"The observable '{name}' is no variable. {suggestion(name, model.variables)}")
