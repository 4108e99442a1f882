"""OccBin: piecewise linear paths under occasionally binding constraints."""

import numpy as np

from dsgejax import analysis
from dsgejax.core import ModelError
from dsgejax.core.memory import check_fits
from dsgejax.dynare_runner.commands.deterministic import show_path
from dsgejax.dynare_runner.job import Job, Translated, require
from dsgejax.dynare_runner.steps import floats

# Most spells end within this many periods, and a longer horizon costs more.
_SHORT_HORIZON = 60
_DYNARES_HORIZON = 200


def setup(job: Job) -> None:
    """Take the surprises that stand now."""
    require(job.script.block.constraints, "it needs an `occbin_constraints` block.")
    job.memory.surprises = job.state.paths.get("surprise", ())


def solver(job: Job) -> None:
    """Find the piecewise linear path under those surprises."""
    surprises = job.memory.surprises
    if surprises is None:
        raise ModelError("it needs `occbin_setup` above it.")
    periods = max([job.options.count("simul_periods", 100, 1), *(entry.period for entry in surprises)])
    model = job.model(logs=False, unit_shocks=True)
    check_fits(periods, "`simul_periods`", len(model.shared.variables) + len(model.shared.shocks))
    shocks = {name: np.zeros(periods) for name in model.shared.shocks}
    for name, period, value, _ in surprises:
        require(
            name in shocks and period > 0, f"the surprise in '{name}' needs a shock, and a period from 1."
        )
        shocks[name][period - 1] = value
    try:
        _simulate(job, model, shocks, periods, _SHORT_HORIZON)
    except ModelError:
        _check_relaxed_at_rest(job, model)
        horizon = max(job.options.count("simul_check_ahead_periods", _DYNARES_HORIZON), _DYNARES_HORIZON)
        _simulate(job, model, shocks, periods, horizon)


def _simulate(job: Job, model: Translated, shocks: dict[str, np.ndarray], periods: int, horizon: int) -> None:
    solution = job.step.solution = model.solve(piecewise=horizon)
    path = analysis.simulate(solution, periods, shocks=shocks)
    if path.regimes is not None:
        job.table("Regimes", path.regimes, printed=False)
        for name, binds in zip(path.regimes.keys(), np.asarray(path.regimes.array), strict=True):
            job.step.remarks.append(f"The constraint '{name}' binds in {int(binds.sum())} periods.")
    show_path(job, path)


def _check_relaxed_at_rest(job: Job, model: Translated) -> None:
    """Refuse a constraint whose `bind` condition holds in the steady state, which no horizon can cure."""
    if job.step.solution is None:
        return
    block = job.script.block
    levels = job.state.numbers() | model.translation.derived.numbers(p=model.parameters)
    levels |= floats(job.step.solution.steady_state)
    gaps = {name: constraint.bind_gap for name, constraint in block.constraints.items()}
    for name, gap in block.dating.values(gaps, lambda symbol: levels[symbol.name]).items():
        if gap > 0:
            raise job.file.constraints["occbin_constraints"].place.error(
                f"'{name}' binds in the steady state of the `relax` equations, so no path returns to it. "
                "OccBin needs `relax` to be the regime that holds at rest. Swap the tags `bind` and `relax` "
                "of the equations, and the two conditions here."
            )
