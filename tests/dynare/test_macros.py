from pathlib import Path

import numpy as np
import pytest

from dsgejax import ModelError
from dsgejax.dynare import read_mod
from dsgejax.dynare.parse.macro import expand
from dsgejax.dynare.parse.source import Notes


@pytest.fixture
def run(write):
    def run(text, notes=None, **defines):
        lines = expand(write(text), defines, Notes() if notes is None else notes)
        return " ".join(line for _, line in lines).strip()

    return run


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("1/3", "0.333333333333333"),
        ("-2^2 + 2^-1*1d1", "1"),
        ("1e20", "1e+20"),
        ("1/0 == inf", "true"),
        ("mod(-3, 2) + round(2.5)", "2"),
        ("max(1, min(2, 3)) + floor(1.5) + ceil(1.5) + trunc(-1.5) + sign(-4)", "3"),
        ("normcdf(1, 1, 2) + ln(exp(2)) + gamma(4)", "8.5"),
        ("6:-2.1:-1", "[6, 3.9, 1.8, -0.3]"),
        ("1:0:3", "[]"),
        ("[1:2]", "[[1, 2]]"),
        ("1:1+2", "[1, 2, 3]"),
        ('[1, "a", (2, 3), true]', "[1, a, (2, 3), true]"),
        ('word[2:3] + word[1] + "}"', "bca}"),
        ("v[2] + length(v[2:3]) + sum(v) + length(word)", "14"),
        ("[1, 1, 2] | [2, 3, 3]", "[1, 1, 2, 3]"),
        ("[1, 1, 2] & [2, 1, 1]", "[2, 1, 1]"),
        ("v + [8] - [2]", "[1, 4, 8]"),
        ("[1, 2]*[3]*[(4, 5)]", "[(1, 3, 4, 5), (2, 3, 4, 5)]"),
        ('"b" in ["a", "b"] && !(3 in v)', "true"),
        ('true || "never read"', "true"),
        ('"Aa" < "B"', "true"),
        ("[i in 1:5 when mod(i, 2) == 0]", "[2, 4]"),
        ("[(i, j) in (1:2)^2 when i < j]", "[(1, 2)]"),
        ("[i^2 for i in 1:5 when i > 3]", "[16, 25]"),
        ("[(j, i + 1) for (i, j) in (1:2)^2]", "[(1, 2), (2, 2), (1, 3), (2, 3)]"),
        ('(real) "1" + 2', "3"),
        ("(string) (3 + 4) + (string) 1", "71"),
        ("(array) 5 + (array) 6", "[5, 6]"),
        ('(bool) 0 || (bool) "FALSE"', "false"),
        ("(real) [5.5]", "5.5"),
        (
            "[isreal(1), isboolean(0), isarray(v), isstring(word), istuple((1,))]",
            "[true, false, true, true, true]",
        ),
        ("[isempty([]), defined(v), defined(w)]", "[true, true, false]"),
    ],
)
def test_expressions(run, expression, value):
    assert run(f'@#define v = [1, 2, 4]\n@#define word = "abc"\n@{{{expression}}}') == value


def test_a_function_reads_variables_when_called_and_not_its_callers_arguments(run):
    assert (
        run("@#define a = 1\n@#define f(x) = x + a\n@#define g(a) = f(1) + a\n@#define a = 3\n@{g(2)}") == "6"
    )


def test_a_define_without_a_value_is_true(run):
    assert run("@#define flag\n@{flag}") == "true"


def test_loops_and_branches(run):
    text = """@#define countries = ["US", \\\\
                   "EA", "JP"] // continued
    @# for (name, i) in countries*(1:2) when name != "EA"
      @#if i == 1
first_@{name}
      @#elseif name == "JP"
last
      @#else
other
      @#endif
    @#endfor
    @#ifndef missing
yes // @{missing} in a comment
    @#endif
    // @#error "a comment"
    """
    assert run(text).startswith("first_US other first_JP last yes //")


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ("1 + 1", "2"),
        ('"US"', "US"),
        ("US", "US"),
        (["a", 2], "[a, 2]"),
        (np.arange(2), "[0, 1]"),
        (True, "true"),
    ],
)
def test_defines(run, value, text):
    assert run("@#ifndef x\n@#define x = 0\n@#endif\n@{x}", x=value) == text


@pytest.mark.parametrize(
    ("text", "defines", "result", "note"),
    [
        ("@#define x = 0\n@{x}", {"x": 1}, "0", "line 1: this `@#define` overrides"),
        ("text", {"typo": 1}, "text", "'typo' has no effect"),
        ("@#for i in [1:2]\n@{i}\n@#endfor", {}, "1 2", "before Dynare 4.6"),
        ("@{true == 1}", {}, "true", "`true` as equal to 1"),
    ],
)
def test_surprises_are_noted(run, text, defines, result, note):
    notes = Notes()
    assert run(text, notes, **defines) == result
    assert len(notes) == 1 and note in notes[0]


def test_includes_keep_their_own_places(write):
    write('inner\n@#include "sibling.inc"', "parts/one.inc")
    write("@{x}", "parts/sibling.inc")
    main = write('@#define x = 5\n@#includepath "parts"\n@#include "one" + ".inc"\nouter')
    found = [(str(place), text) for place, text in expand(main, {}, Notes())]
    assert found == [("one.inc, line 1", "inner"), ("sibling.inc, line 1", "5"), ("m.mod, line 4", "outer")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n@{x}", "line 2: the macro variable 'x' is not defined.*-D x="),
        ("@#if 1\n", "line 1: .*never closed"),
        ("@#for i in 1:2\n@#endif", "line 2: `@#endif` has no `@#if`"),
        ("@#if 0\n@#else if 1\n@#endif", "line 2: .*`@#elseif`"),
        ("@#if 0\n@#elseif y\n@#endif", "line 2: .*'y'"),
        ('@#if "a"\n@#endif', "boolean or a real"),
        ("@#define v = [1]\n@{v[2]}", "line 2: the index 2"),
        ('@{1 + "a"}', "does not apply"),
        ("@{1 +}", "unexpected end"),
        ("@{1", "not closed"),
        ('@#error "Pick a rule"', "Pick a rule"),
        ('@#include "absent.inc"', "no file `absent.inc`"),
        ("@#run x", "no macro directive"),
        ('@{__import__("os")}', "no macro function '__import__'"),
    ],
)
def test_faults_name_their_line(run, text, message):
    with pytest.raises(ModelError, match=message):
        run(text)


@pytest.mark.parametrize(
    "text",
    [
        "@#for i in 1:1e12\n@#endfor",
        "@#for i in 1:inf\n@#endfor",
        "@#define v = 1:2000\n@#for i in v\n@#for j in v\n@#endfor\n@#endfor",
        "@#for i in 1:100000\n" + "x" * 1000 + "\n@#endfor",
        '@#include "m.mod"',
        "@#define f(x) = f(x) + f(x)\n@{f(1)}",
        '@#define s = "ab"\n@#for i in 1:99\n@#define s = s + s\n@#endfor',
        "@#define v = [1]\n@#for i in 1:99\n@#define v = [v, v]\n@#endfor",
        "@#define v = [1]\n@#for i in 1:999\n@#define v = [v]\n@#endfor",
        "@{(1:100)^9}",
        "@{[]^1e15}",
        "@#if 1\n" * 200 + "@#endif\n" * 200,
        "@{" + "-" * 5000 + "1}",
    ],
    ids=range(13),
)
def test_runaway_macros_meet_a_limit(run, text):
    with pytest.raises(ModelError, match=r"m\.mod, line \d+: .*the limit of"):
        run(text)


def test_a_model_of_300_variables_holds_at_its_closed_forms():
    model = read_mod(Path(__file__).parent / "large" / "economies.mod", defines={"closed": True})
    steady, calm = model.steady_state(model.parameters), dict.fromkeys(model.shocks, 0.0)
    residuals = model.equations(steady, steady, steady, calm, model.parameters, steady)
    assert len(model.variables) == len(residuals) == 300
    np.testing.assert_allclose(list(residuals.values()), 0, atol=1e-12)
