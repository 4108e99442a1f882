"""Kalman filters and the smoother."""

from dsgejax.filtering.contributions import Contributions, historical_decomposition
from dsgejax.filtering.forecasts import Forecast, forecast, sample_forecast
from dsgejax.filtering.interface import Likelihood, checked_observations
from dsgejax.filtering.likelihood import likelihood_of, log_likelihood
from dsgejax.filtering.nonlinear.choice import FILTERS
from dsgejax.filtering.nonlinear.noise import ParticleEstimate, particle_filter
from dsgejax.filtering.nonlinear.particles import PARTICLES
from dsgejax.filtering.real_time import FilteredHistory, kalman_filter
from dsgejax.filtering.smoother import History, sample_smoothed, smooth
