"""The likelihood, the filters behind it, and the smoothers and forecasts that build on them."""

from dsgejax.filtering.choice import PARTICLES, FilterKind, filter_for
from dsgejax.filtering.contributions import Contributions, historical_decomposition
from dsgejax.filtering.forecasts import Forecast, forecast, sample_forecast
from dsgejax.filtering.likelihood.base import Evaluation, Likelihood
from dsgejax.filtering.likelihood.functions import log_likelihood, log_posterior
from dsgejax.filtering.likelihood.record import LikelihoodRecord
from dsgejax.filtering.likelihood.request import likelihood_of
from dsgejax.filtering.matrices import state_space
from dsgejax.filtering.nonlinear.noise import ParticleEstimate, particle_filter
from dsgejax.filtering.observations import checked_observations
from dsgejax.filtering.real_time import FilteredHistory, kalman_filter
from dsgejax.filtering.smoother import History, sample_smoothed, smooth
