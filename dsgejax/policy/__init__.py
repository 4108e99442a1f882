"""From a model and a planner's objective to the model under optimal policy."""

from dsgejax.policy.commitment import under_commitment
from dsgejax.policy.planner import multipliers_of
from dsgejax.policy.time_consistency import DiscretionModel, under_discretion
