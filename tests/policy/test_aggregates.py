"""Planners of a model with aggregates."""

import numpy as np
import pytest
from references import assert_close

import dsgejax as dj

pytestmark = pytest.mark.slow


def planned(planner, model, loss):
    objective = loss if planner is dj.discretion else lambda lag, now, p: -loss(lag, now, p)
    return planner(model, objective, without="policy rule", discount="beta")


@pytest.mark.parametrize("planner", [dj.ramsey, dj.discretion])
def test_a_planner_may_aim_at_an_aggregate(planner):
    nk3 = dj.load_model("nk3")
    aggregates = {"gdp": dj.Aggregate("dy", "growth"), "average": dj.Aggregate("infl", "mean", 2)}
    model = nk3.replace(observables="gdp average", aggregates=aggregates)
    found = planned(planner, model, lambda lag, now, p: now.average**2 + 0.25 * now.x**2)
    by_hand = planned(planner, nk3, lambda lag, now, p: ((now.infl + lag.infl) / 2) ** 2 + 0.25 * now.x**2)
    assert found.aggregates == aggregates
    solution = dj.solve(found)
    responses, expected = dj.irf(solution, 12)["e_u"], dj.irf(dj.solve(by_hand), 12)["e_u"]
    assert_close(responses["infl"], expected["infl"], 1e-8)
    assert_close(responses["gdp"], np.convolve(expected["dy"], [1, 2, 3, 2, 1])[:12] / 3, 1e-8)
    assert solution.steady_state["gdp"] == pytest.approx(3 * nk3.parameters["trend"])
