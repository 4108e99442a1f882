"""Declaring aggregates: the variables, equations and steady states that they add."""

import numpy as np
import pytest
from references import assert_close
from small_runs import MODEL

import dsgejax as dj
from dsgejax.model import structure_of


def observing(model=MODEL, **aggregates):
    return model.replace(observables=list(aggregates), aggregates=aggregates)


def test_responses_and_steady_states_have_the_weights():
    weights = {
        ("sum", 3): [1, 1, 1],
        ("mean", 2): [0.5, 0.5],
        ("mean", 1): [1],
        ("growth", 3): np.array([1, 2, 3, 2, 1]) / 3,
        ("growth", 4): np.array([1, 2, 3, 4, 3, 2, 1]) / 4,
    }
    model = observing(**{f"{how}{periods}": dj.Aggregate("y", how, periods) for how, periods in weights})
    assert len(model.auxiliary) == 5, "the longest aggregate's lags serve all"
    assert not structure_of(model).unknowns
    solution = dj.solve(model, {"mu": 2.0})
    responses = dj.irf(solution, 12)["e"]
    for (how, periods), expected in weights.items():
        assert_close(responses[f"{how}{periods}"], np.convolve(0.5 * 0.7 ** np.arange(12), expected)[:12])
        assert solution.steady_state[f"{how}{periods}"] == pytest.approx(2 * np.sum(expected))


@pytest.mark.slow
def test_a_nonlinear_model_with_a_searched_steady_state_sums_its_own_path():
    rbc = dj.load_model("rbc")
    assert "y" in structure_of(rbc).unknowns
    model = observing(rbc.replace(measurement_errors={}, priors={}), yearly=dj.Aggregate("y", "sum", 4))
    solution = dj.solve(model, {"alpha": 0.3}, order=2)
    assert solution.steady_state["yearly"] == pytest.approx(
        4 * dj.solve(rbc, {"alpha": 0.3}).steady_state["y"]
    )
    path = dj.simulate(solution, 20)
    assert_close(path["yearly"][3:], np.convolve(path["y"], np.ones(4), "valid"), 1e-12)


def test_added_variables_start_their_search_from_their_variables_guess():
    structure = structure_of(
        observing(MODEL.replace(steady_state=None, guess={"y": 2}), q=dj.Aggregate("y", "sum"))
    )
    assert structure.guesses({}) == {"y": 2, "q": 6, "lag 1 of y": 2}
    assert structure.guessed == {"y", "q", "lag 1 of y"}


def test_replace_adds_changes_and_removes_aggregates():
    model = observing(q=dj.Aggregate("y", "growth"))
    assert model.variables == ("x", "y", "q")
    assert structure_of(model.replace(name="other")).variables == structure_of(model).variables
    assert structure_of(observing(model, r=dj.Aggregate("x", "sum"))).variables == (
        "x",
        "y",
        "r",
        "lag 1 of x",
    )
    plain = model.replace(aggregates={}, observables="y")
    assert (plain.variables, plain.auxiliary) == (MODEL.variables, ())
    assert structure_of(plain).equations == structure_of(MODEL).equations


def test_an_aggregate_may_be_listed_and_used_in_the_equations():
    def equations(lag, now, lead, shock, p):
        return [now.x - 0.3 * lag.q - shock.e]

    model = dj.Model(
        equations,
        variables="q x",
        shocks="e",
        steady_state={"x": 0},
        observables="q",
        aggregates={"q": dj.Aggregate("x", "sum", 2)},
    )
    assert model.replace(aggregates={"q": dj.Aggregate("x", "mean")}).variables == ("q", "x")
    assert_close(dj.irf(dj.solve(model), 3)["e"]["x"], [1, 0.3, 0.39])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((1, "sum"), "`variable`"),
        (("y", "average"), "'sum', 'mean' or 'growth', not 'average'"),
        (("y", "sum", 0), "`periods`"),
        (("y", "sum", 2.5), "`periods`"),
        (("y", "sum", True), "`periods`"),
        (("y", "sum", 10**9), "`periods`"),
    ],
)
def test_a_wrong_argument_is_named(arguments, words):
    with pytest.raises(dj.ModelError, match=words):
        dj.Aggregate(*arguments)


@pytest.mark.parametrize(
    ("observables", "aggregates", "words"),
    [
        ("q", [dj.Aggregate("y", "sum")], "`aggregates` must be a dict"),
        ("q", {"q": ("y", "sum")}, "Give `dj.Aggregate"),
        ("y", {"q": dj.Aggregate("y", "sum")}, "'q', which is not in `observables`"),
        ("q", {"q": dj.Aggregate("z", "sum")}, "made of 'z', which is no variable"),
        ("y", {"y": dj.Aggregate("y", "sum")}, "a name of its own"),
        ("q r", {"q": dj.Aggregate("y", "sum"), "r": dj.Aggregate("q", "sum")}, "an aggregate itself"),
        ("y", {"y": dj.Aggregate("x", "sum")}, "'y' seems to have one of its own"),
        ("mu", {"mu": dj.Aggregate("x", "sum")}, "the name of a parameter"),
    ],
)
def test_a_wrong_declaration_is_named(observables, aggregates, words):
    with pytest.raises(dj.ModelError, match=words):
        MODEL.replace(observables=observables, aggregates=aggregates)


def test_the_steady_start_of_the_filter_is_refused():
    with pytest.raises(dj.ModelError, match="no steady variance"):
        observing(MODEL.replace(filter_start="steady"), q=dj.Aggregate("y", "sum"))
