"""The solver against LAPACK's QZ on draws from a model's priors: their statuses, and their decision rules."""

import argparse
from collections import Counter

import numpy as np
import pandas as pd
from _common import Output, options, run
from scipy.linalg import lapack

import dsgejax as dj
from dsgejax.cli.options import whole_number
from dsgejax.linalg import STABLE_RADIUS
from dsgejax.model import parameter_vector, structure_of
from dsgejax.solver import linearize, rule_matrices

BLOCK = 5000


def by_qz(jacobian: np.ndarray, forward: np.ndarray, states: np.ndarray) -> tuple[str, np.ndarray | None]:
    """The status and the rule of `A x(+1)[forward] + B x + C x(-1)[states] + D e = 0`, given `[A B C D]`."""
    if not np.isfinite(jacobian).all():
        return "no finite Jacobian", None
    n, nf, ns = len(jacobian), len(forward), len(states)
    A, B, inputs = np.split(jacobian / np.abs(jacobian).max(axis=1, keepdims=True), [nf, nf + n], axis=1)
    # The equations and the two that define w = [x(-1)[states]; x[forward]], with x projected out.
    Q = np.linalg.qr(np.vstack([B, np.eye(n)[states], np.eye(n)[forward]]), mode="complete")[0][:, n:].T
    today = np.hstack([-Q[:, :n] @ inputs[:, :ns], Q[:, n + ns :]])
    tomorrow = np.hstack([-Q[:, n : n + ns], Q[:, :n] @ A])
    _, _, stable, *_, Z, _, failure = lapack.dgges(is_stable, today, tomorrow, jobvsl=0, sort_t=1)
    if failure:
        return "QZ failed", None
    if stable != ns:
        return "INDETERMINATE" if stable > ns else "NO_STABLE_SOLUTION", None
    B[:, states] += A @ np.linalg.solve(Z[:ns, :ns].T, Z[ns:, :ns].T).T
    return "OK", -np.linalg.solve(B, inputs)


def is_stable(real: float, imaginary: float, denominator: float) -> bool:
    return real * real + imaginary * imaginary < (STABLE_RADIUS * denominator) ** 2


def experiment(arguments: argparse.Namespace, output: Output) -> None:
    model = dj.load_model(arguments.model)
    structure, draws = structure_of(model), pd.DataFrame(dj.sample_prior(model, arguments.draws))

    def solved(parameters: dict) -> tuple:
        solution = dj.solve(model, parameters)
        return (
            solution.status,
            rule_matrices(solution),
            linearize(model, parameter_vector(model, parameters)).jacobian,
        )

    pairs, differences = Counter(), np.full(len(draws), np.nan)
    for start in range(0, len(draws), BLOCK):
        block = {name: column.to_numpy() for name, column in draws.iloc[start : start + BLOCK].items()}
        codes, rules, jacobians = dj.sweep(solved, block, progress=False)
        for place, (code, ours, jacobian) in enumerate(
            zip(codes, np.dstack(rules), jacobians, strict=True), start
        ):
            status, theirs = by_qz(jacobian, structure.forward, structure.states)
            pairs[dj.Status(code).name, status] += 1
            if code == dj.Status.OK and theirs is not None:
                differences[place] = np.abs(ours - theirs).max() / np.abs(theirs).max()
    counts = pd.Series(pairs, name="draws").rename_axis(["dsgejax", "QZ"]).to_frame()
    output.table("statuses", f"{len(draws):,} prior draws of {model.name}", counts)
    quantiles = (
        pd.Series(differences, name="difference").quantile([0.5, 0.99, 0.9999, 1]).rename_axis("quantile")
    )
    output.table(
        "rules",
        "The rules' largest difference, over their largest entry",
        quantiles.map("{:.1e}".format).to_frame(),
    )


if __name__ == "__main__":
    parser = options("against_qz", __doc__)
    parser.add_argument("--model", default="sw07", help="default: %(default)s")
    parser.add_argument("--draws", type=whole_number(1), default=1_000_000, help="default: %(default)s")
    run(experiment, parser)
