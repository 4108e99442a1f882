"""Samplers. Each works in rounds on a state of plain arrays, which can be saved after any round.

A sampler's module has `begin(density, settings)`, which gives the first state;
`advance(density, settings, state)`, which gives the next; `progress(settings, state)`, the work
done and the work in all; and perhaps `notes(density, settings, state)`, sentences on a finished run.
Random numbers depend only on the seed, the chain and the step, so neither an interruption nor the
division of the work changes a draw.

A finished state has the draws as `points`, their `log_density`, and statistics named `stat_*`.
"""

import numpy as np

State = dict[str, np.ndarray]
