"""The MATLAB interpreter: Octave's values, its limits, damaged code, and steady-state files."""

import os
import random
import re
import runpy
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.io

import dsgejax as dj
from dsgejax.dynare import convert
from dsgejax.dynare.matlab import calling
from dsgejax.dynare.matlab.datatypes import Unknown
from dsgejax.dynare.matlab.environment import Interpreter
from dsgejax.dynare.matlab.reader import read_expression
from dsgejax.dynare.matlab.storage import Storage
from dsgejax.dynare.matlab.symbolic import Recording
from dsgejax.dynare.parse.source import Place
from dsgejax.model import Namespace

FILES = Path(__file__).parent / "files"
RUNS = int(os.environ.get("DSGEJAX_FUZZ", 500))


def interpreted(path):
    machine = Interpreter(Storage([path.parent]), Place(path, 1))
    machine.run(machine.storage.code(path))
    return machine


def test_the_subset_agrees_with_octave():
    """`octave subset.m` prints subset.txt: each result's name, shape and numbers."""
    found = interpreted(FILES / "subset.m").frame.variables
    lines = (FILES / "subset.txt").read_text().splitlines()
    assert len(lines) > 40
    for name, rows, columns, *numbers in map(str.split, lines):
        value = found[name]
        assert not isinstance(value, Unknown), value
        value = np.array([list(map(ord, value))]) if isinstance(value, str) else value
        assert value.shape == (int(rows), int(columns)), name
        np.testing.assert_allclose(value.ravel("F"), np.array(numbers, float), 1e-9, 1e-12, err_msg=name)


def test_files_are_read_and_none_is_written(write, tmp_path):
    scipy.io.savemat(tmp_path / "v.mat", {"a": [[1, 2]], "s": {"b": 3.0, "name": "x"}})
    write("1 2 % first\n3 4\n", "t.txt")
    path = write(
        "load v\nload t.txt\nw = load('v.mat', 'a'); x = a(2) + s.b + t(2, 1) + w.a(1);\n"
        "save v x\ndlmwrite('o.txt', x); f = fopen('o2.txt', 'w'); system('touch o3.txt');",
        "s.m",
    )
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    machine = interpreted(path)
    assert machine.storage.saved[tmp_path / "v.mat"]["x"] == 9
    assert "system" in machine.lost.problem
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    "code",
    [
        "x = zeros(1e5);",
        "x = 1:1e12;",
        "x(1e9) = 1;",
        "x = ones(1e4, 1)*ones(1, 1e4);",
        "x = ones(1e4, 1) + ones(1, 1e4);",
        "x = repmat(ones(1000), 9);",
        "x = 'a'; for i = 1:99, x = [x x]; end",
        "x = {1}; for i = 1:99, x = [x x]; end",
        "x = 1; i = ones(1, 1e5); x = x(i, i);",
    ],
)
def test_no_array_is_made_beyond_the_limit(write, code):
    assert "limit of 2,000,000 elements" in interpreted(write(code, "s.m")).frame.variables["x"].problem


@pytest.mark.parametrize(
    ("code", "limit"),
    [
        ("while true, x = 1; end", "steps"),
        ("for i = 1:1000, c{i} = zeros(1000); end", "numbers"),
        ("s", "calls nest"),
        ("f = @(g) g(g); f(f)", "calls nest"),
        ("t = 'eval(t)'; eval(t)", "calls nest"),
        ("if 1\n" * 60, "blocks nest"),
    ],
)
def test_runaway_code_is_stopped(write, monkeypatch, code, limit):
    monkeypatch.setattr(calling, "MOST_STEPS", 20_000)
    monkeypatch.setattr(calling, "MOST_ELEMENTS", 3_000_000)
    with pytest.raises(dj.ModelError, match=rf"s\.m, line \d+: .*{limit}"):
        interpreted(write(code, "s.m"))


ODD = [
    *"()[]{};,'\"%#@^-=:|~.\\\n\0é",
    "0",
    "-1",
    "1e999",
    "NaN",
    "...",
    "end",
    "[]",
    "{}",
    "''",
    "return",
    "if",
]


def damaged(text, draw):
    tokens = re.findall(r"\s+|\w+|.", text)
    for _ in range(draw.choice([1, 2, 4, 12])):
        i, j = draw.randrange(len(tokens)), draw.randrange(len(tokens))
        alike = [token for token in tokens if token.isidentifier() == tokens[i].isidentifier()]
        replacement = [[], [draw.choice(ODD)], [draw.choice(alike)], tokens[j : j + draw.randrange(9)]]
        tokens[i : i + draw.choice([0, 1, 1, 1, 3])] = draw.choice(replacement)
    return "".join(tokens)


@pytest.mark.filterwarnings("ignore::dsgejax.ModelWarning")
@pytest.mark.slow
def test_damaged_code_ends_in_values_or_a_model_error(write, monkeypatch):
    monkeypatch.setattr(calling, "MOST_STEPS", 5000)
    script, steady = ((FILES / name).read_text() for name in ("subset.m", "labour_steadystate.m"))
    model, finished = write((FILES / "labour.mod").read_text(), "labour.mod"), 0
    for seed in range(RUNS):
        try:
            if seed % 3:
                interpreted(write(damaged(script, random.Random(seed)), "s.m"))
            else:
                write(damaged(steady, random.Random(seed)), "labour_steadystate.m")
                compile(convert(model), "converted", "exec")
            finished += 1
        except dj.ModelError as error:
            assert ", line " in str(error) and error.__cause__ is None, f"seed {seed}: {error}"
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error
    assert RUNS / 4 < finished < RUNS


@pytest.mark.filterwarnings("error")
def test_every_function_takes_any_values(tmp_path):
    place, draw, tape = Place(tmp_path / "s.m", 1), random.Random(0), Recording()
    machine = Interpreter(Storage([tmp_path]), place, tape)
    machine.frame.variables["p"] = np.array([[tape.input("p", "p", 0.5)]])
    values = [
        "0",
        "-1",
        "2",
        "1e9",
        "NaN",
        "Inf",
        "[]",
        "[1,2]",
        "[1,2;3,4]",
        "'a'",
        "'%d'",
        "''",
        "{}",
        "{1,'a'}",
        "struct('a',1)",
        "@sin",
        "nothing",
        "p",
        "[p,1;2,p]",
        "true",
    ]
    for name in sorted({*machine.builtins, *machine.counting} - {"?", "error", "clear", "clearvars"}):
        for _ in range(RUNS // 25):
            call = f"{name}({', '.join(draw.choices(values, k=draw.choice([0, 1, 1, 1, 2, 2, 3])))})"
            saved = dict(machine.frame.variables)
            with np.errstate(all="ignore"):
                results = machine.values(read_expression(call), draw.choice([0, 1, 1, 2]))
            machine.frame.variables = saved
            assert all(np.ndim(x) == 2 for x in results if isinstance(x, np.ndarray)), call


def hours(frisch, curvature):
    """The root that labour_steadystate.m finds, by bisection."""
    from scipy.optimize import brentq

    return brentq(
        lambda n: 3 * n ** (1 / frisch) * (0.8 * n**0.7) ** curvature - 0.7 * n**-0.3, 0.01, 2, xtol=1e-15
    )


@pytest.mark.filterwarnings("error")
def test_a_steady_state_file_is_a_differentiable_function(tmp_path):
    model = dj.load_model(FILES / "labour.mod")
    assert not model.guess and "scale" not in model.parameters

    def level(x):
        solution = dj.solve(model, {"frisch": x[0], "curvature": x[1]})
        return solution.steady_state["n"], (solution.parameters["scale"], solution.status)

    points = np.array([[0.5, 2.0], [2.0, 1.2], [0.5, 9.0]])
    (found, (scale, status)), slopes = jax.jit(jax.vmap(jax.value_and_grad(level, has_aux=True)))(points)
    for point, value, slope in zip(points[:2], found, slopes, strict=False):
        assert value == pytest.approx(hours(*point), rel=1e-12)
        differences = [(hours(*(point + h)) - hours(*(point - h))) / 2e-6 for h in 1e-6 * np.eye(2)]
        np.testing.assert_allclose(slope, differences, rtol=1e-6)
    # The file's `if` goes either way, and its `check = 1` is a steady state that is not found.
    np.testing.assert_allclose(scale[:2], [2.0, 0.5])
    assert list(status) == [dj.Status.OK, dj.Status.OK, dj.Status.NO_STEADY_STATE]

    (tmp_path / "converted.py").write_text(convert(FILES / "labour.mod"))
    written = runpy.run_path(str(tmp_path / "converted.py"))["model"]
    p = Namespace({**written.parameters, "frisch": 2.0, "curvature": 1.2, "scale": 0.5}, str)
    assert written.steady_state(p)["n"] == pytest.approx(hours(2.0, 1.2), rel=1e-12)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("ys = fminsearch(@(x) x^2, 1);", r"line 3: 'fminsearch' .*steady_state=function"),
        ("while ys < params(1), ys = ys + 0.1; end", "line 3: .*use `fsolve`"),
        ("check = params(1) > 0;", "`check` is not 0"),
        ("if params(1) > 0, error('too large'); end", "line 3: .*too large"),
    ],
)
def test_what_a_steady_state_file_cannot_do_is_refused(write, load, code, message):
    write(
        f"function [ys, params, check] = m_steadystate(ys, exo, M, o)\nparams = M.params; check = 0;\n{code}",
        "m_steadystate.m",
    )
    with pytest.raises(dj.ModelError, match=message):
        load("var y; parameters a; a = 1; model; y = a; end;")


@pytest.mark.slow
def test_the_older_form_of_steady_state_file_and_nested_roots(write, load):
    write(
        "function [ys, check] = m_steadystate(ys, exo)\nglobal M_\ncheck = 0; a = M_.params(1);\n"
        "ys = fzero(@(y) csolve('cube', 1, [], 1e-6, 99, y) - a, 2);\nM_.params(2) = [1 0]*([2 a; 1 "
        "1] \\ [ys; 0]);",
        "m_steadystate.m",
    )
    write("function r = cube(x, y)\nr = x^3 - y;", "cube.m")
    solution = dj.solve(load("var y; parameters a b; a = 1; model; y = b*(2 - a); end;"), {"a": 1.5})
    assert (solution.steady_state["y"], solution.parameters["b"]) == pytest.approx((1.5**3, 1.5**3 / 0.5))


def test_an_external_function_in_an_equation_and_saved_values(write, load):
    write("function y = curve(x, power)\ns = x^power;\nif x > 1, y = s + x; else y = 0; end", "curve.m")
    write("a 3\nx 2\n", "values.txt")
    model = load("""var x y; varexo e; parameters a; external_function(name=curve, nargs=2);
        model; x = 2 + e; y = curve(x(-1), a); end; shocks; var e = 1; end;
        load_params_and_steady_state('values.txt');""")
    solution = dj.solve(model)
    assert (solution.steady_state["y"], solution.decision_rule["y"]["x(-1)"]) == pytest.approx((10, 13))
