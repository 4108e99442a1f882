"""dsgejax as a contestant, through its public names alone. Its argument is the device."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import dsgejax as dj
from benchmark.protocol import Task, repeated, serve, value_with_finite_gradient

CHAINS = 4
_DISTINCT_DRAWS = 2000


class Contestant:
    """The tasks for the case in the current folder."""

    def __init__(self) -> None:
        self.case = json.loads(Path("case.json").read_text())
        self.model = dj.load_model(self.case["source"])
        self.points = np.array(self.case["points"])

    def task(self, name: str) -> Task:
        kind, _, file = name.partition("_")
        if kind == "solve":
            return self.compiled(lambda x: dj.solve(self.model, self.named(x)), lambda each: each.ok)
        if kind == "sweep":
            return self.sweep()
        data, presample = dj.load_data(f"{file or 'data'}.csv", self.model), self.case["presample"]
        if kind in ("nuts", "surrogate"):
            return Task(lambda _: np.nan, lambda draws: self.smallest_ess(data, draws, kind))

        def likelihood(x: Any) -> Any:
            return dj.log_likelihood(self.model, data, self.named(x), presample=presample)

        if kind == "gradient":
            return self.compiled(jax.value_and_grad(likelihood), value_with_finite_gradient)
        return self.compiled(likelihood, float)

    def named(self, x: Any) -> dict[str, Any]:
        return dict(zip(self.case["estimated"], x, strict=True))

    def compiled(self, function: Callable[[Any], Any], number: Callable[[Any], Any]) -> Task:
        jitted = jax.jit(function)
        return repeated(lambda x: jax.block_until_ready(jitted(x)), list(self.points), number)

    def sweep(self) -> Task:
        """Draws from the prior, each solved, with every variable's standard deviation."""
        draws = dj.sample_prior(self.model, _DISTINCT_DRAWS)

        @jax.jit  # a sweep traces its function at every call, and this keeps the trace
        def deviations(parameters: dict[str, Any]) -> Any:
            return dj.moments(dj.solve(self.model, parameters)).std

        def seconds(count: int) -> float:
            columns = {name: np.resize(column, count) for name, column in draws.items()}
            began = time.perf_counter()
            dj.sweep(deviations, columns, progress=False)
            return (time.perf_counter() - began) / count

        def values(count: int) -> list[float]:
            found = dj.sweep(deviations, self.named(self.points[:count].T), progress=False)
            return list(found[self.model.variables[0]].tolist())

        return Task(seconds, values)

    def smallest_ess(self, data: Any, draws: int, sampler: str) -> list[float]:
        """A posterior's smallest bulk ESS, and its largest R-hat."""
        presample = self.case["presample"]
        run = dj.estimate(
            self.model, data, draws=draws, chains=CHAINS, sampler=sampler, presample=presample, progress=False
        )
        summary = run.summary()
        return [float(summary["ess_bulk"].min(skipna=False)), float(summary["r_hat"].max(skipna=False))]


if __name__ == "__main__":
    try:
        dj.use_device(sys.argv[1])
    except dj.ModelError as error:
        sys.exit(str(error))
    serve(Contestant().task)
