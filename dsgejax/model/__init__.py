"""Models, parameters and priors."""

from dsgejax.model.aggregates import Aggregate
from dsgejax.model.declaration import MOST_VARIABLES
from dsgejax.model.episodes import Episode
from dsgejax.model.model import Model, structure_of
from dsgejax.model.namespace import Expression, Namespace
from dsgejax.model.parameters import (
    Parameters,
    check_free,
    parameter_vector,
)
from dsgejax.model.prior_base import Prior
from dsgejax.model.priors import (
    Beta,
    Flat,
    Gamma,
    InverseGamma,
    InverseGamma2,
    Normal,
    Uniform,
    Weibull,
)
from dsgejax.model.sample import Sample
from dsgejax.model.volatility import StochasticVolatility, StudentT, Volatility
