"""Impulse responses, moments, simulation and sensitivity."""

from dsgejax.analysis.accuracy import EulerErrors, euler_errors
from dsgejax.analysis.announced import Peg
from dsgejax.analysis.covariance.sample_statistics import Statistics, sample_statistics
from dsgejax.analysis.elasticities import Sensitivity, sensitivity
from dsgejax.analysis.forecast_errors import forecast_error_decomposition
from dsgejax.analysis.paths import Paths, Shares
from dsgejax.analysis.prior import log_prior
from dsgejax.analysis.responses import ImpulseResponses, irf, plot_irfs
from dsgejax.analysis.second_moments import Moments, SampleMoments, data_moments, moments
from dsgejax.analysis.simulation import Simulation, simulate
from dsgejax.analysis.transitions import Transition, extended_path, perfect_foresight
from dsgejax.analysis.utility import Welfare, welfare
