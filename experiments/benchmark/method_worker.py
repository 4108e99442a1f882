"""dsgejax in the rows of `methods.py`, through its public names alone. Its argument is the device."""

import json
import sys
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from jaxtyping import Array

import dsgejax as dj
from benchmark.protocol import Task, repeated, serve, value_with_finite_gradient

# The number that is compared is a variable's distance from its steady state in this period.
_PERIOD = 2


class Contestant:
    """The tasks for the case in the current folder."""

    def __init__(self) -> None:
        self.case = json.loads(Path("case.json").read_text())
        self.model = dj.load_model("model.mod")
        named = ({**self.model.parameters, self.case["parameter"]: each} for each in self.case["values"])
        self.points = [np.array(list(each.values())) for each in named]

    def task(self, name: str) -> Task:
        case, variable = self.case, self.case["variable"]
        if name == "simple_rule":
            return repeated(self.best_rule, case["values"])
        if name == "gradient":
            with_gradient = jax.value_and_grad(lambda x: self.response(self.solve(x)))
            return self.compiled(with_gradient, value_with_finite_gradient)
        if name in ("perturbation", "commitment"):
            return self.compiled(self.solve, self.response)

        def path(x: Array) -> Array:
            if name == "foresight":
                return dj.perfect_foresight(self.model, case["periods"], self.named(x), shocks=case["shocks"])
            solution = dj.solve(self.model, self.named(x), piecewise=True)
            return dj.simulate(solution, case["periods"], shocks=case["shocks"])

        return self.compiled(path, lambda levels: np.std(levels[variable][:200]))

    def named(self, x: Array) -> dict[str, Array]:
        return dict(zip(self.model.parameters, x, strict=True))

    def solve(self, x: Array) -> dj.Solution:
        return dj.solve(self.model, self.named(x), order=self.case["order"])

    def response(self, solution: dj.Solution) -> Array:
        """Every shock is one in each period."""
        shocks, variable = dict.fromkeys(self.model.shocks, np.ones(_PERIOD + 1)), self.case["variable"]
        return (
            dj.simulate(solution, _PERIOD + 1, shocks=shocks)[variable][_PERIOD]
            - solution.steady_state[variable]
        )

    def loss(self, solution: dj.Solution) -> Array:
        std = dj.moments(solution).std
        return sum(weight * std[name] ** 2 for name, weight in self.case["weights"].items())

    def best_rule(self, value: float) -> float:
        parameters = {self.case["parameter"]: value}
        return dj.optimize(
            self.model, self.loss, free=self.case["free"], parameters=parameters, starts=1
        ).value

    def compiled(self, function: Callable[[Array], object], number: Callable[..., object]) -> Task:
        jitted = jax.jit(function)
        return repeated(lambda x: jax.block_until_ready(jitted(x)), self.points, number)


if __name__ == "__main__":
    try:
        dj.use_device(sys.argv[1])
    except dj.ModelError as error:
        sys.exit(str(error))
    serve(Contestant().task)
