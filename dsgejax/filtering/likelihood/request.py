"""From the keywords of `log_likelihood`, `find_mode` and `estimate` to a likelihood."""

from dsgejax.core.arguments import Data
from dsgejax.data import periods_of
from dsgejax.filtering.calendars import Scales, calendar_for, require_known_scales
from dsgejax.filtering.choice import PARTICLES, choose_filter
from dsgejax.filtering.likelihood.filters import LIKELIHOODS, VolatileLikelihood
from dsgejax.filtering.likelihood.of_data import DataLikelihood, Dates, Method
from dsgejax.filtering.observations import checked_observations
from dsgejax.model import Model
from dsgejax.solver import checked_method, warn_of_steady_state


def likelihood_of(
    model: Model,
    data: Data,
    *,
    presample: int = 0,
    order: int = 1,
    piecewise: bool | int = False,
    filter: str | None = None,
    particles: int = PARTICLES,
    scales: Scales | None = None,
    dated: bool = False,
    sampled: bool = False,
) -> DataLikelihood:
    """Check a model, its data and the keywords that `log_likelihood` describes, and return their likelihood.

    If `dated`, or with episodes, it keeps the dates of the rows. Its results and its errors show them.
    If it is to be `sampled`, the scales of the shocks with volatility may be unknown.
    """
    y = checked_observations(model, data, presample)
    order, horizon = checked_method(model, order, piecewise)
    warn_of_steady_state(model, piecewise=horizon > 0)
    chosen = choose_filter(
        model, y, filter, particles, linear=order == 1 and not horizon, scaled=scales is not None
    )
    calendar = calendar_for(model, data, len(y), scales)
    if not sampled:
        require_known_scales(model, scales)
    dates = Dates.of(periods_of(data, model)) if dated or model.episodes else None
    kind = VolatileLikelihood if sampled and model.volatility else LIKELIHOODS[chosen.kind]
    return kind(model, y, Method(chosen, int(presample), order, horizon), dates=dates, calendar=calendar)
