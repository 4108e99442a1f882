"""What is measured, on which models, and the targets that it is held against."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from benchmark.contestants import DYNARE, OURS, PEER, RELEASE

ALL_CORES, CACHED = "dsgejax, all cores", "dsgejax, from the cache"
RELEASE_CACHED, BUSY, WITH_GRADIENT = f"{RELEASE}, from the cache", "dsgejax, busy", "dsgejax, with gradient"
RAGGED, LATE, FIRST_CALL, PEAK = "dsgejax, ragged end", "dsgejax, late series", "first call, s", "peak MiB"
QUARTERLY, LONGER = "dsgejax, quarterly output", "dsgejax, ten times the rows"
SCALES, BREAKS = "dsgejax, scales", "dsgejax, two breaks"
BOUND, BOUND_GAPS = "dsgejax, the bound", "dsgejax, the bound without the rate"
HEADLINE = "sw07"
_BUNDLED = ("nk3", "sims2016", HEADLINE)
MODELS = (*_BUNDLED, "generated100", "generated300")
_QUICK = ("nk3", HEADLINE)  # the peer takes a minute or more to compile a gradient
_FRESH = (*_BUNDLED, "generated300")

# The rows that set our time for incomplete samples beside that for a complete one: each column's task.
ENDS = {
    f"{kind}_ends{size}": {OURS: f"{kind}{size}", RAGGED: f"{kind}_ragged{size}", LATE: f"{kind}_late{size}"}
    for kind, size in (("likelihood", ""), ("gradient", ""), ("gradient", "_long"))
}

Rows = dict[str, list[str]]  # who takes part in each row


class Row(NamedTuple):
    """A table: its words, its models in a full run and those with the Python peer, and what it compares."""

    title: str
    unit: str
    method: str
    models: Sequence[str] = (HEADLINE,)
    with_peer: Sequence[str] = ()
    ratios: Sequence[tuple[str, str]] = ((OURS, DYNARE), (OURS, PEER))
    more_is_better: bool = False


_GRADIENT = "The gradient is in all estimated parameters. Dynare's time is for its likelihood alone."
_GAPS = "One cell in eleven is missing."
_LONG = "The data are repeated ten times."
_SOLVE = "From parameters to the steady state and the decision rule."
_LIKELIHOOD = "From parameters to the number. Dynare adds the log prior."
_SWEEP = """\
`dj.sweep` solves each draw from the prior and finds every variable's standard deviation, on one core
and on all. Its whole call is timed, once compiled. The others only solve, on one core."""
_ESS = f"""\
Ours is the smallest bulk ESS of `dj.estimate` with 4 chains, over the whole job: a new process, an empty
cache, the mode and the warm-up. Dynare's is an estimate: its Metropolis-Hastings draws a second, with a
short chain on each core at once, before and after our job, times the smallest ESS a draw of its long
chain in tests/reference/posteriors.json, if the model has one. It is not charged for its start, mode or
burn-in. {PEER} is not run: it samples by NUTS too, so the gradient's row compares us."""
_FIRST = """\
A new process on all cores, from start to exit, reads the model and the data and computes one likelihood
with its gradient (Dynare without). Ours runs with an empty cache, and then from it. The share of imports is
that of one more start from the cache, under Python's `-X importtime`."""
_MEMORY = "Resident memory of the processes that give a first result, compilation included."
_ENDS = "A ragged end lacks four cells of the last two rows, and a late series its first quarter."
_MONTHLY = """\
The model's period is read as a month, and 600 are simulated. First every series is seen in every month. Then
output's growth is an `Aggregate` that is seen once a quarter, in 600 months and in 6,000."""
_EPISODES = """\
On 230 quarters of US data. The scales differ for each shock and quarter, and the gradient is in them too. The
bound is the two spells of `sw07_2022`, of 36 quarters: with the policy rate then, and with that missing."""
_VOLATILITY = """\
All seven shocks have that law, on 230 quarters of US data. A new process on all cores, with an empty cache,
saves a default run and its report, and adds 500 draws at a time until each bulk and tail ESS is 400."""
_BUSY = "Under `jax.jit`, in a process that may use all cores, while a process spins on each core but one."
_RUN = f"""\
A new process on a file with `steady`, `check` and `stoch_simul(order=1, irf=20, nograph)`. The {RELEASE}
has no `run`, and its figures are for `dsgejax irf` on that file."""
_COLD = "The first call counts a new process's start, on one core and with an empty cache."
_ORDER = f"""\
From parameters to the decision rule. The gradient is of a simulated level, in all parameters, and counts in
the peak memory. A generated model is nonlinear here. {_COLD}"""
_FORESIGHT = f"After a capital quality shock of -0.5 standard deviations. Dynare's `tolf` is 1e-9. {_COLD}"
_PIECEWISE = (
    f"Solved and simulated, with a shock in each period and a spell at the bound in every fifty. {_COLD}"
)
_COMMITMENT = f"The steady state and the first-order solution, for a quadratic loss. {_COLD}"
_RULE = f"A whole warm call of `dj.optimize`, from one start like `osr`, for two coefficients. {_COLD}"
_H100 = """\
Counts by XLA's compiler for a batch under `vmap`. No GPU has run these programs. Kernels are fusions and
library calls, each counted once. Launches count a loop of known length in full, one that asks the host once,
and no branch."""
_AGAINST_ENDS, _AGAINST_SOLVE = ((OURS, RAGGED), (OURS, LATE)), ((OURS, DYNARE), (OURS, WITH_GRADIENT))
_AGAINST_MONTHS = ((OURS, QUARTERLY), (QUARTERLY, LONGER))
_AGAINST_EPISODES = tuple((OURS, column) for column in (SCALES, BREAKS, BOUND, BOUND_GAPS))
_AGAINST_RELEASE = ((OURS, RELEASE), (CACHED, RELEASE_CACHED))

ROWS = {
    "agreement": Row("Log-likelihood", "", "At the first point that was compared.", MODELS, _BUNDLED, ()),
    "solve": Row("Solve", "ms", _SOLVE, MODELS, _BUNDLED),
    "likelihood": Row("Likelihood", "ms", _LIKELIHOOD, MODELS, _BUNDLED),
    "gradient": Row("Likelihood with gradient", "ms", _GRADIENT, MODELS, _QUICK),
    "likelihood_gaps": Row("Likelihood, with gaps", "ms", _GAPS, MODELS[:-1], _BUNDLED),
    "gradient_gaps": Row(
        "Likelihood with gradient, with gaps", "ms", f"{_GAPS} {_GRADIENT}", MODELS[:-1], _QUICK
    ),
    "likelihood_long": Row("Likelihood, long sample", "ms", _LONG, with_peer=[HEADLINE]),
    "gradient_long": Row("Likelihood with gradient, long sample", "ms", f"{_LONG} {_GRADIENT}"),
    "likelihood_ends": Row("Likelihood, incomplete ends", "ms", _ENDS, ratios=_AGAINST_ENDS),
    "gradient_ends": Row("Likelihood with gradient, incomplete ends", "ms", _ENDS, ratios=_AGAINST_ENDS),
    "gradient_ends_long": Row("The same, long sample", "ms", f"{_LONG} {_ENDS}", ratios=_AGAINST_ENDS),
    "likelihood_monthly": Row("Likelihood, two frequencies", "ms", _MONTHLY, _QUICK, ratios=_AGAINST_MONTHS),
    "gradient_monthly": Row(
        "Likelihood with gradient, two frequencies", "ms", _MONTHLY, _QUICK, ratios=_AGAINST_MONTHS
    ),
    "gradient_episodes": Row("Likelihood with gradient, episodes", "ms", _EPISODES, ratios=_AGAINST_EPISODES),
    "busy": Row("Likelihood on a busy machine", "ms", _BUSY, MODELS[2:], ratios=((OURS, BUSY),)),
    "sweep": Row(
        "Sweep",
        "draws a second",
        _SWEEP,
        with_peer=[HEADLINE],
        ratios=((ALL_CORES, DYNARE), (ALL_CORES, OURS), (OURS, PEER)),
        more_is_better=True,
    ),
    "ess": Row("Posterior by NUTS", "smallest ESS a second", _ESS, more_is_better=True),
    "ess_surrogate": Row(
        "Posterior by the surrogate",
        "smallest ESS a second",
        "The same, with four times the draws.",
        more_is_better=True,
    ),
    "first_result": Row(
        "Time to first result",
        "s",
        _FIRST,
        _FRESH,
        [HEADLINE],
        ((OURS, DYNARE), (OURS, PEER), *_AGAINST_RELEASE),
    ),
    "run": Row("`dsgejax run`", "s", _RUN, ratios=(*_AGAINST_RELEASE, (CACHED, DYNARE))),
    "irf": Row("`dsgejax irf`", "s", "The command, with an empty cache and then from it.", ratios=()),
    "memory": Row("Peak memory", "MiB", _MEMORY, _FRESH, [HEADLINE]),
    "memory_long": Row("Peak memory, long sample", "MiB", f"{_MEMORY} {_LONG}"),
    "order2": Row("Second order", "ms", _ORDER, ("sims2016", "gk", "generated100"), ratios=_AGAINST_SOLVE),
    "order3": Row("Third order", "ms", _ORDER, ("sims2016", "gk"), ratios=_AGAINST_SOLVE),
    "foresight": Row("Perfect foresight, 200 periods", "ms", _FORESIGHT, ["gk"]),
    "foresight_long": Row("Perfect foresight, 2,000 periods", "ms", "The same, without Dynare.", ["gk"]),
    "piecewise": Row("Piecewise linear, 200 periods", "ms", _PIECEWISE, ["nk_zlb"]),
    "piecewise_long": Row("Piecewise linear, 2,000 periods", "ms", "The same, without Dynare.", ["nk_zlb"]),
    "commitment": Row("Commitment", "ms", _COMMITMENT, ("nk3", HEADLINE)),
    "simple_rule": Row("Optimal simple rule", "ms", _RULE, ["nk3"]),
    "h100": Row("What an H100 would run", "", _H100, (), ratios=()),
    "million": Row("Long sweep", "", "The same sweep on all cores, and a tenth of it.", (), ratios=()),
    "estimate": Row("`dsgejax estimate`", "", "The command, with an empty cache.", (), ratios=()),
    "student_t": Row("Posterior with Student's t", "", _VOLATILITY, (), ratios=()),
    "stochastic_volatility": Row("Posterior with stochastic volatility", "", _VOLATILITY, (), ratios=()),
}


def plan(
    rows: Sequence[str] | None, models: Sequence[str] | None, present: Sequence[str], peer_everywhere: bool
) -> dict[str, Rows]:
    """Each model's rows: every pair if both are chosen, and otherwise that part of the full run."""
    if not models and (unplanned := [row for row in rows or [] if not ROWS[row].models]):
        raise ValueError(f"The full run has no row '{unplanned[0]}'. Give it --models, as in --models sw07.")
    chosen: dict[str, Rows] = {}
    planned = list(dict.fromkeys([*MODELS, *(model for row in ROWS.values() for model in row.models)]))
    for model, row in product(models or planned, rows or ROWS):
        like = model if model in planned else MODELS[-1]
        if (rows and models) or like in ROWS[row].models:
            peer = peer_everywhere or model in ROWS[row].with_peer
            chosen.setdefault(model, {})[row] = [name for name in present if peer or name != PEER]
    return chosen


class Ratio(NamedTuple):
    """A target: in a row, one column is at least, or at most, so many times better than another."""

    row: str
    ours: str
    theirs: str
    least: float = 0
    most: float = math.inf
    model: str = HEADLINE


class Limit(NamedTuple):
    """A target: a figure stays below a value."""

    row: str
    model: str
    column: str
    most: float


_HIGHER = list(product(("order2", "order3"), ("sims2016", "gk")))
RATIOS = [
    Ratio("likelihood", OURS, DYNARE, 60),
    Ratio("gradient", OURS, DYNARE, 30),
    Ratio("gradient_gaps", OURS, DYNARE, 15),
    Ratio("likelihood", OURS, DYNARE, 12, model="generated300"),
    Ratio("gradient", OURS, DYNARE, 6, model="generated300"),
    *(Ratio(row, OURS, column, most=1.5) for row in ENDS for column in (RAGGED, LATE)),
    *(
        Ratio(row, *pair, most=most, model=model)
        for row, model in product(("likelihood_monthly", "gradient_monthly"), _QUICK)
        for pair, most in zip(_AGAINST_MONTHS, (3, 10), strict=True)
    ),
    *(
        Ratio("gradient_episodes", *pair, most=most)
        for pair, most in zip(_AGAINST_EPISODES, (1.5, 4, 4, 4), strict=True)
    ),
    *(Ratio("busy", OURS, BUSY, most=3, model=model) for model in ROWS["busy"].models),
    Ratio("ess", OURS, DYNARE, 400),
    Ratio("ess_surrogate", OURS, DYNARE, 1000),
    Ratio("sweep", ALL_CORES, DYNARE, 50),
    Ratio("sweep", ALL_CORES, OURS, 1.7),
    Ratio("first_result", CACHED, RELEASE_CACHED, 1 / 0.6),
    *(Ratio("run", *pair, 1 / 0.7) for pair in _AGAINST_RELEASE),
    *(Ratio(row, OURS, DYNARE, 10, model=model) for row, model in _HIGHER),
    *(Ratio(row, OURS, WITH_GRADIENT, most=5, model=model) for row, model in _HIGHER),
    Ratio("foresight", OURS, DYNARE, 10, model="gk"),
    Ratio("piecewise", OURS, DYNARE, 50, model="nk_zlb"),
    *(
        Ratio(row, OURS, DYNARE, 10, model=model)
        for row in ("commitment", "simple_rule")
        for model in ROWS[row].models
    ),
    *(Ratio(row, OURS, PEER, 1) for row in ROWS if row not in ("agreement", "first_result")),
]
LIMITS = [
    Limit("first_result", HEADLINE, OURS, 10),
    Limit("irf", HEADLINE, CACHED, 4),
    Limit("million", HEADLINE, PEAK, 2048),
    Limit("ess", HEADLINE, PEAK, 1024),
    Limit("estimate", "sims2016", "seconds", 180),
    Limit("estimate", "sims2016", PEAK, 1024),
    Limit("student_t", HEADLINE, "seconds", 300),
    Limit("student_t", HEADLINE, PEAK, 2048),
    Limit("stochastic_volatility", HEADLINE, "seconds", 900),
    Limit("order3", "gk", FIRST_CALL, 30),
    Limit("order3", "gk", PEAK, 2048),
    Limit("order2", "generated100", PEAK, 2048),
    Limit("h100", "likelihood", "kernels", 160),
    Limit("h100", "likelihood", "kB a draw", 70),
    Limit("h100", "likelihood+gradient", "kernels", 350),
    Limit("h100", "likelihood+gradient", "kB a draw", 600),
]
