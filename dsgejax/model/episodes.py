"""Stretches of a sample in which shocks have other sizes, or parameters other values."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from types import MappingProxyType
from typing import Any

from dsgejax.core.errors import ModelError
from dsgejax.model.amounts import Amount, checked_amount

# Each period of an expected duration is one more step of a recursion, and one more rule to keep.
LONGEST_EXPECTED = 1000


@dataclass(frozen=True, repr=False)
class Episode:
    """What differs in the periods from `first` to `last`, for `Model(episodes=[...])`.

    Episodes hold wherever the model meets data: in the likelihood, the smoothers and forecasts. Responses,
    moments and simulations describe the usual times. Each value is a number or a parameter's name.

    Args:
        first: a date such as `"2020Q1"`, or a row of the data counted from 0. `None` is the first row.
        last: the last date or row, which is included. With `None` the episode never ends.
        scales: for a shock, what multiplies its standard deviation. Where episodes overlap, these multiply.
        parameters: for a parameter, its value in the episode. Without `expected` this is a break: it comes
            as a surprise, is believed to last, and has its own steady state.
        expected: how many periods agents expect the episode to last, the current one included, before the
            usual parameters return. Give one number for all its periods, or one for each. The model is
            then linearized at the usual steady state.

    Raises:
        ModelError: if the episode changes nothing, or a value is of the wrong kind.

    Examples:
        >>> model = dj.load_model("nk3")
        >>> before_volcker = dj.Episode(None, "1979Q2", parameters={"phi_pi": 1.1}, scales={"e_r": 2})
        >>> data = dj.load_data("us_sw07", model)
        >>> bool(dj.log_likelihood(model.replace(episodes=[before_volcker]), data) < 0)
        True
    """

    first: Any
    last: Any = None
    _: KW_ONLY
    scales: Mapping[str, Amount] = None  # type: ignore[assignment]
    parameters: Mapping[str, Amount] = None  # type: ignore[assignment]
    expected: int | Sequence[int] | None = None

    def __post_init__(self) -> None:
        for edge in ("first", "last"):
            object.__setattr__(self, edge, _checked_edge(getattr(self, edge), edge))
        label = label_of(self)
        for keyword in ("scales", "parameters"):
            object.__setattr__(self, keyword, self._checked_amounts(keyword))
        object.__setattr__(self, "expected", self._checked_durations())
        if isinstance(self.first, int) and isinstance(self.last, int) and self.last < self.first:
            raise ModelError(f"The {label} ends before it begins. Swap `first` and `last`.")
        if not self.scales and not self.parameters:
            raise ModelError(f"The {label} changes nothing. Give it `scales` or `parameters`.")
        for shock, scale in self.scales.items():
            if not isinstance(scale, str) and scale < 0:
                raise ModelError(f"The {label} scales '{shock}' by {scale:g}. A scale is not negative.")

    def __hash__(self) -> int:
        changes = frozenset(self.scales.items()), frozenset(self.parameters.items())
        return hash((self.first, self.last, changes, self.expected))

    def __repr__(self) -> str:
        edges = [edge if isinstance(edge, int | None) else str(edge) for edge in (self.first, self.last)]
        keywords = {
            "scales": dict(self.scales),
            "parameters": dict(self.parameters),
            "expected": self.expected,
        }
        given = [f"{keyword}={value!r}" for keyword, value in keywords.items() if value]
        return f"Episode({', '.join([*map(repr, edges), *given])})"

    def _checked_amounts(self, keyword: str) -> Mapping[str, Amount]:
        label = label_of(self)
        given = getattr(self, keyword)
        if given is None:
            given = {}
        if not isinstance(given, Mapping):
            raise ModelError(f"In the {label}, `{keyword}` must be a dict by name, not {given!r}.")
        where = f"In the {label}, the value of"
        amounts = {name: checked_amount(value, f"{where} '{name}'") for name, value in given.items()}
        return MappingProxyType(amounts)

    def _checked_durations(self) -> int | tuple[int, ...] | None:
        label = label_of(self)
        given: Any = self.expected
        if given is None:
            return None
        if not self.parameters:
            raise ModelError(
                f"The {label} has `expected`, which says how long other `parameters` are expected to "
                "last, and it has none. Give some, or leave `expected` out."
            )
        if hasattr(given, "tolist"):
            given = given.tolist()
        is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping | set)
        durations = list(given) if is_list else [given]
        for duration in durations or [given]:
            is_number = isinstance(duration, Real) and not isinstance(duration, bool)
            if not (is_number and 1 <= duration <= LONGEST_EXPECTED and duration == int(duration)):
                raise ModelError(
                    f"In the {label}, `expected` has {duration!r}. It counts periods, the current one "
                    f"included: give whole numbers from 1 to {LONGEST_EXPECTED}."
                )
        if not is_list:
            return int(given)
        if self.last is None:
            raise ModelError(f"The {label} has an expected duration for each period. Give it a `last`.")
        return tuple(map(int, durations))


def label_of(episode: Episode) -> str:
    """Return what messages call an episode, as in `"episode from 2020Q1 to 2020Q4"`."""
    edges = episode.first, episode.last
    first, last = (f"row {edge}" if isinstance(edge, int) else edge for edge in edges)
    if first is None:
        return "episode over all rows" if last is None else f"episode up to {last}"
    return f"episode from {first} on" if last is None else f"episode from {first} to {last}"


def _checked_edge(edge: Any, keyword: str) -> Any:
    """Return a row as an `int`. A date stays as it is written until there are data to place it in."""
    is_row = isinstance(edge, Integral) and not isinstance(edge, bool)
    if is_row and edge >= 0:
        return int(edge)
    if isinstance(edge, Real) or not isinstance(edge, Hashable) or isinstance(edge, tuple):
        raise ModelError(
            f"An episode's `{keyword}` is {edge!r}. Give a date such as '2020Q1', a row counted from 0, "
            "or None."
        )
    return edge
