"""Kalman filters and the smoother."""

from dsgejax.filtering.contributions import Contributions, historical_decomposition
from dsgejax.filtering.forecasts import Forecast, forecast, sample_forecast
from dsgejax.filtering.interface import Likelihood
from dsgejax.filtering.likelihood import checked_observations, likelihood_of, log_likelihood
from dsgejax.filtering.real_time import FilteredHistory, kalman_filter
from dsgejax.filtering.smoother import History, sample_smoothed, smooth
