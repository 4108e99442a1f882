"""Matrix equations against SciPy, on seeded random systems."""

import re
from collections import Counter
from functools import partial

import jax
import numpy as np
import pytest
from references import assert_close, central_difference, solve_by_qz
from scipy import linalg

from dsgejax.linalg import (
    Determinacy,
    Layout,
    invert,
    solve_lyapunov,
    solve_quadratic,
    solve_stein,
    unit_root_projector,
)
from dsgejax.linalg.dense import solve_in_blocks
from dsgejax.linalg.newton import eliminate

SHAPES = {
    "mixed": (5, (0, 1, 2), (2, 3, 4), 2),
    "all": (3, (0, 1, 2), (0, 1, 2), 1),
    "no lags": (3, (0, 2), (), 2),
    "no leads": (3, (), (0, 1), 1),
    "no shocks": (3, (1,), (0, 2), 0),
    "static": (2, (), (), 1),
}


def square(columns, places):
    matrix = np.zeros((len(columns), len(columns)))
    matrix[:, places] = columns
    return matrix


def solve_dense(forward, states, whole):
    rows, columns = (tuple(each.ravel().tolist()) for each in np.indices(whole.shape))
    return solve_quadratic(Layout(forward, states, whole.shape, rows, columns), whole.ravel())


def random_system(random, shape, kind):
    n, forward, states, shocks = shape
    A, B, C, D = (random.normal(size=(n, width)) for width in (len(forward), n, len(states), shocks))
    A, C = (M * random.uniform(0.1, 1.2) for M in (A, C))
    if kind == "singular B" and forward:
        B[:, forward[0]] = B[:, forward[0] - 1]
    if kind == "unit root" and states:
        C[:, 0] = -(square(A, forward) + B)[:, states[0]]
    return A, B, C, D


@pytest.mark.parametrize("name", SHAPES)
def test_doubling_agrees_with_qz(name):
    (_, forward, states, _), random = SHAPES[name], np.random.default_rng(0)
    systems = [
        random_system(random, SHAPES[name], kind) for kind in ("plain", "singular B", "unit root") * 250
    ]
    solver = jax.jit(jax.vmap(partial(solve_dense, forward, states)))
    rules, verdicts = jax.device_get(solver(np.array([np.hstack(system) for system in systems])))
    seen = Counter()
    for (A, B, C, D), rule, verdict in zip(systems, rules, verdicts, strict=True):
        surplus, expected, roots = solve_by_qz(square(A, forward), B, square(C, states), D)
        assert verdict == (
            Determinacy.MANY if surplus > 0 else Determinacy.NONE if surplus else Determinacy.UNIQUE
        )
        seen.update([Determinacy(verdict), "complex" * bool(np.abs(roots.imag).max() > 1e-6)])
        if not surplus:
            assert_close(rule, expected[:, [*states, *range(len(B), expected.shape[1])]])
    assert seen[Determinacy.UNIQUE] > 50
    assert (seen[Determinacy.MANY] > 50, seen[Determinacy.NONE] > 20) == (bool(forward), bool(states))
    assert seen["complex"] > 50 or name == "static"


@pytest.mark.parametrize("root", [0.9, 1.1], ids=["stable", "explosive"])
def test_exogenous_variables_and_outputs_change_no_result(root):
    """The last two of six variables are an exogenous pair, and the one before them is an output."""
    random, forward, states = np.random.default_rng(1), (0, 1, 4), (1, 2, 4, 5)
    whole = np.array([np.hstack(random_system(random, (6, forward, states, 2), "plain")) for _ in range(200)])
    whole[:, 4:, :7] = whole[:, 4:, 9:11] = whole[:, :3, 6] = whole[:, 5, [7, 11]] = 0
    whole[:, 5, 12] = -root * whole[:, 5, 8]
    rows, columns = np.nonzero(whole[0])
    layout = Layout(forward, states, whole.shape[1:], tuple(rows.tolist()), tuple(columns.tolist()))
    ordered, places = layout.in_blocks()
    assert np.flatnonzero(layout.exogenous()).tolist() == [4, 5]
    assert (ordered.leading, ordered.trailing, places[5], places[3]) == (1, 1, 0, 5)
    rules, outcomes = jax.jit(jax.vmap(partial(solve_quadratic, layout)))(whole[:, rows, columns])
    solved = 0
    for each, rule, outcome in zip(whole, rules, outcomes, strict=True):
        A, B, C, D = np.split(each, [3, 9, 13], axis=1)
        _, expected, _ = solve_by_qz(square(A, forward), B, square(C, states), D)
        assert (outcome == Determinacy.UNIQUE) == (expected is not None)
        if expected is not None:
            solved += 1
            assert_close(rule, expected[:, [*states, 6, 7]])
    assert (solved > 20) == (root < 1)


def test_any_pattern_keeps_its_entries_in_block_order():
    """Patterns include singular ones, where two equations define one variable or one defines two."""
    random, seen = np.random.default_rng(2), Counter()
    for _ in range(500):
        n = random.integers(1, 7)
        forward, states = (tuple(np.flatnonzero(random.random(n) < 0.3).tolist()) for _ in range(2))
        shape = n, len(forward) + n + len(states) + 1
        entries = (tuple(each.tolist()) for each in np.nonzero(random.random(shape) < 0.25))
        layout = Layout(forward, states, shape, *entries).with_lead_and_lag()
        ordered, places = layout.in_blocks()
        assert (ordered.forward, ordered.states) == tuple(tuple(places[list(each)]) for each in layout[:2])
        A, B, inputs = ordered.sources()
        equations = [np.hstack([A, B[:, places], inputs]), np.hstack(layout.sources())]
        assert sorted(equations[0].tolist()) == sorted(equations[1].tolist())

        first, end, zero = ordered.leading, n - ordered.trailing, len(layout.rows)
        held = zero > B
        held[:, ordered.states] |= inputs[:, :-1] < zero
        assert (A[:first] == zero).all()
        assert (held[:first] == np.eye(n)[:first]).all()
        assert (held[:, end:] == np.eye(n)[:, end:]).all()
        assert max(ordered.forward + ordered.states) < end >= first
        seen[bool(first), end < n] += 1
    assert min(seen.values()) > 20 and len(seen) == 4


@pytest.mark.parametrize(("leading", "trailing"), [(0, 0), (2, 0), (0, 2), (2, 2), (2, 3), (5, 0)])
def test_solving_in_blocks(leading, trailing):
    M, rhs = np.split(np.random.default_rng(leading).normal(size=(5, 8)), [5], axis=1)
    M[:leading] *= np.eye(5)[:leading]
    M[:, 5 - trailing :] *= np.eye(5)[:, 5 - trailing :]
    solution, pivots = jax.jit(solve_in_blocks, static_argnums=(2, 3))(M, rhs, leading, trailing)
    assert_close(solution, np.linalg.solve(M, rhs), 1e-12)
    assert_close(np.abs(pivots).prod(), abs(np.linalg.det(M)), 1e-12)


@pytest.mark.parametrize("size", [31, 40, 99])
def test_no_triangular_solve_is_large_enough_for_blas_threads(size):
    M = np.random.default_rng(0).normal(size=(size, size))
    assert_close(invert(M)[0], np.linalg.inv(M), 1e-11)
    calls = re.findall(r"dtrsm.*-> tensor<(\d+)x(\d+)xf64>", jax.jit(invert).lower(M).as_text())
    assert sum(int(columns) for _, columns in calls) == 2 * size
    assert all(int(rows) * int(columns) < 1024 for rows, columns in calls)


def test_derivatives_of_the_rule():
    random, (_, forward, states, _) = np.random.default_rng(3), SHAPES["mixed"]
    A, B, C, D = random_system(random, SHAPES["mixed"], "plain")
    system, moves = np.hstack([A, B + 6 * np.eye(5), C, D]), random.normal(size=(5, 13, 2))
    rule = jax.jit(lambda x: solve_dense(forward, states, system + moves @ x)[0])
    x, slope = np.array([0.1, 0.2]), jax.jit(jax.jacrev(rule))
    assert solve_dense(forward, states, system + moves @ x)[1] == Determinacy.UNIQUE
    assert_close(slope(x), central_difference(rule, x, 1e-3))
    assert_close(jax.jit(jax.jacfwd(slope))(x), central_difference(slope, x, 1e-3))


def with_roots(roots, seed):
    basis = np.random.default_rng(seed).normal(size=(len(roots),) * 2)
    return basis, basis @ roots @ np.linalg.inv(basis)


@pytest.mark.parametrize("radius", [0.0, 0.5, 0.999, 0.99999])
def test_lyapunov_and_stein(radius):
    _, A = with_roots(radius * linalg.block_diag([[0.6, 0.8], [-0.8, 0.6]], -0.9, 0.3), 1)
    B, Q = A[:3, :3] / (1 + np.abs(A).sum()), np.random.default_rng(2).normal(size=(4, 3))
    assert_close(solve_lyapunov(A, Q @ Q.T), linalg.solve_discrete_lyapunov(A, Q @ Q.T))
    assert_close(solve_stein(A, B, Q).ravel(), np.linalg.solve(np.eye(12) - np.kron(A, B.T), Q.ravel()))


def test_lyapunov_has_no_solution_with_a_unit_root():
    assert np.isnan(solve_lyapunov(np.diag([1.0, 0.5]), np.eye(2))).all()


@pytest.mark.parametrize("unit", [np.eye(2), [[1, 1], [0, 1]], [[0, 1], [-1, 0]], np.diag([1, -1])], ids=str)
def test_projector_onto_unit_roots(unit):
    basis, A = with_roots(linalg.block_diag(unit, 0.99, -0.4), 4)
    assert_close(unit_root_projector(A), basis[:, :2] @ np.linalg.inv(basis)[:2])


def test_elimination_in_blocks_factors_a_large_matrix():
    M = np.random.default_rng(0).standard_normal((203, 203)) + 40 * np.eye(203)
    factors = np.asarray(jax.jit(eliminate)(M))
    np.testing.assert_allclose((np.tril(factors, -1) + np.eye(203)) @ np.triu(factors), M, atol=1e-12)
