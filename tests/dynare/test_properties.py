"""Seeded properties. Set DSGEJAX_FUZZ to the number of damaged files for a longer run."""

import ast
import contextlib
import os
import random
import re
from pathlib import Path

import numpy as np
import pytest

from dsgejax import ModelError
from dsgejax.dynare import convert
from dsgejax.dynare.matlab.environment import Interpreter
from dsgejax.dynare.matlab.reader import read_expression
from dsgejax.dynare.matlab.storage import Storage
from dsgejax.dynare.parse.expressions import Routine
from dsgejax.dynare.parse.macro import expand
from dsgejax.dynare.parse.scanner import Statement
from dsgejax.dynare.parse.source import Notes, Place
from dsgejax.dynare.parse.syntax import parse
from dsgejax.dynare.printer import Printer, wrapped

RUNS = int(os.environ.get("DSGEJAX_FUZZ", 500))
MACROS_AND_MATLAB = """@#define names = ["a", "b"]
@#define f(x) = [i^2 for i in 1:x when i != 2]
@#for (n, i) in names*[1]
var y_@{n}; varexo e_@{n};
@#endfor
parameters rho mu;
h = 0.25; A = [1 2; 3 4]';
if h > 0, g = 2*h; else g = 0; end
rho = g; set_param_value('mu', @{sum(f(3))});
model;
@#if length(names) == 2 && !defined(z)
y_a = mu + rho*y_a(-1) + e_a;
@#else
y_a = 0;
@#endif
y_b = y_a(+2) + e_b(-1);
end;
Sigma_e = [1 0.5; 2];
homotopy_setup; rho, 0.6; end; steady(homotopy_mode=1);
verbatim; disp('x'); end;
stoch_simul(order=1) y_a;
"""
SEEDS = [MACROS_AND_MATLAB, *(path.read_text() for path in sorted(Path(__file__).parent.glob("[fc]*/*.mod")))]
TOKEN = re.compile(r"\s+|[\w.]+|.")
ODD = [
    *"()[]{};,'\"$%#@^-=:|\n\0é",
    "0",
    "-1",
    "1e999",
    "nan",
    "inf",
    "/*",
    "@{",
    "@#",
    "...",
    "end;",
    "(-1)",
]


def arithmetic(draw, depth):
    """A random expression whose precedence Python shares, once `^` is `**`."""
    if depth == 0 or draw.random() < 0.15:
        return draw.choice(["1.5", "0.25", "2.", ".7", "3e0"])
    left, right = arithmetic(draw, depth - 1), arithmetic(draw, depth - 1)
    forms = ["{} + {}", "{} - {}", "{}*{}", "{}/{}", "-{}", "({})", "(({})^2)", "(1.1^-({}))", "-2^2*{}"]
    return draw.choice(forms).format(left, right)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_arithmetic_agrees_with_python_and_survives_printing(tmp_path):
    draw, place = random.Random(0), Place(Path("m.mod"), 1)
    matlab = Interpreter(Storage([tmp_path]), place)
    for _ in range(200):
        text = arithmetic(draw, 6)
        try:
            expected = eval(text.replace("^", "**"))
        except ArithmeticError:
            continue
        tree = parse(Statement("", text, [place]), "expression")
        assert Routine({}, {"x": tree}).numbers()["x"] == pytest.approx(expected, rel=1e-9), text
        assert matlab.value(read_expression(text)).item() == pytest.approx(expected, rel=1e-9), text
        assert eval(wrapped("", Printer().text(tree), "", 0)) == pytest.approx(expected, rel=1e-9), text


def test_macro_arithmetic_agrees_with_python(write):
    draw, cases = random.Random(1), {}
    for text in (arithmetic(draw, 5) for _ in range(200)):
        with contextlib.suppress(ArithmeticError):
            cases[text] = eval(text.replace("^", "**"))
    lines = expand(write("\n".join(f"@{{{text}}}" for text in cases)), {}, Notes())
    np.testing.assert_allclose([float(line) for _, line in lines], list(cases.values()), rtol=1e-9)


def damaged(draw):
    tokens = TOKEN.findall(draw.choice(SEEDS))
    for _ in range(draw.choice([1, 1, 2, 4])):
        i, j = draw.randrange(len(tokens)), draw.randrange(len(tokens))
        alike = [
            t
            for t in tokens
            if (t[0].isalpha(), t[0].isdigit()) == (tokens[i][0].isalpha(), tokens[i][0].isdigit())
        ]
        replacement = [[], [draw.choice(ODD)], [draw.choice(alike)], tokens[j : j + draw.randrange(30)]]
        tokens[i : i + draw.choice([0, 1, 1, 1, 8])] = draw.choice(replacement)
    return "".join(tokens)


@pytest.mark.filterwarnings("ignore::dsgejax.ModelWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_file_ends_in_a_model_or_a_model_error(write):
    models = 0
    for seed in range(RUNS):
        path = write(damaged(random.Random(seed)))
        try:
            ast.parse(convert(path))
            models += 1
        except ModelError as error:
            # A cause would be a fault of ours, caught while the equations were traced.
            assert "m.mod" in str(error) and error.__cause__ is None, f"seed {seed}: {error}"
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error
    assert RUNS / 20 < models < RUNS / 2
