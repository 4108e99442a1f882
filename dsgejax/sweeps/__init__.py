"""A function at many parameter values: prior draws, determinacy maps and prior-predictive checks."""

from dsgejax.sweeps.determinacy import DeterminacyMap, determinacy_map
from dsgejax.sweeps.draws import sample_prior
from dsgejax.sweeps.grids import grid
from dsgejax.sweeps.predictive import PriorPredictive, prior_predictive
from dsgejax.sweeps.store import load_sweep
from dsgejax.sweeps.sweeping import sweep
