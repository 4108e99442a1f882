"""From a model and a planner's objective to the model under optimal policy."""

from dsgejax.policy.commitment import multipliers_of, under_commitment
from dsgejax.policy.time_consistency import DiscretionModel, require_anticipation, under_discretion
