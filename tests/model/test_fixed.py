"""A model keeps what its functions read when it was made, and a file is read as it is now."""

import sys
from functools import partial
from types import ModuleType, SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import dsgejax as dj

LEVEL = 0.0


def equations(lag, now, lead, shock, p):
    return {"walk": now.w - lag.w, "y": now.y - p.r * lag.y - p.t - shock.e, "roots": jnp.sin(now.z)}


def test_every_function_of_models_made_in_a_loop():
    models = {}
    for rho in (0.5, 0.9):
        models[rho] = dj.Model(
            equations,
            variables=["w", "y", "z"],
            shocks=["e"],
            parameters={"s": 1.0},
            derived=lambda p: {"r": rho * p.s},  # noqa: B023
            steady_state=lambda p: {"y": p.t / (1 - rho * p.s)},  # noqa: B023
            targets={"t": lambda steady, p: steady.y - 10 * rho},  # noqa: B023
            static={"walk": lambda steady, p: steady.w - rho},  # noqa: B023
            guess=lambda p: {"z": 3.0 if rho < 0.7 else 6.0},  # noqa: B023
        )
    first = models[0.5]
    for model in (first, first.replace(parameters={"unused": 0.0, "s": 1.0})):
        solution = dj.solve(model)
        assert solution.decision_rule["y"]["y(-1)"] == pytest.approx(0.5)
        assert list(solution.steady_state.values()) == pytest.approx([0.5, 5.0, np.pi])
    assert models[0.9].derived(SimpleNamespace(s=1.0)) == {"r": 0.9}


def with_level(level, **changes):
    """A model whose steady state is `level()`."""
    return dj.Model(lambda lag, now, lead, shock, p: [now.y - level()], variables=["y"], **changes)


def test_a_restriction_made_in_a_loop():
    models = []
    for bound in (0.5, 0.9):
        model = dj.Model(
            lambda lag, now, lead, shock, p: [now.y - p.a],
            variables=["y"],
            parameters={"a": 0.1},
            priors={"a": dj.Uniform(0, 1)},
            restrictions={"low": lambda solution: solution.steady_state["y"] < bound},  # noqa: B023
        )
        models.append(model)
    assert 0.45 < dj.sample_prior(models[0], 100)["a"].max() < 0.5


class Settings:
    def __init__(self):
        self.levels = [2.0]

    def level(self):
        return self.levels[0]


def global_level():
    return LEVEL


def test_whatever_holds_the_value(monkeypatch):
    array, nested, settings = np.array([2.0, 0.0]), {"a": [2.0]}, Settings()
    series, module = pd.Series({"a": 2.0}), ModuleType("users_settings")
    module.level = 2.0
    monkeypatch.setitem(globals(), "LEVEL", 2.0)
    levels = [
        lambda: jnp.ones(2) @ array,
        lambda: nested["a"][0],
        lambda: series["a"],
        lambda: module.level,
        lambda: global_level(),
        settings.level,
        partial(Settings.level, settings),
    ]
    models = [with_level(level) for level in levels]
    array[0] = nested["a"][0] = settings.levels[0] = series["a"] = module.level = 7.0
    monkeypatch.setitem(globals(), "LEVEL", 7.0)
    assert dj.solve(models[0]).steady_state["y"] == pytest.approx(2.0)
    for model, level in zip(models, levels, strict=True):
        assert level() == 7.0
        assert model.equations(None, SimpleNamespace(y=0.0), None, None, None) == [-2.0]


def test_a_variant_keeps_what_cannot_be_copied(tmp_path):
    (tmp_path / "level").write_text("2")
    model = with_level(lambda: float((tmp_path / "level").read_text()), parameters={"a": 1.0})
    (tmp_path / "level").write_text("7")
    assert dj.solve(model.replace(parameters={"a": 3.0})).steady_state["y"] == pytest.approx(2.0)


def test_a_helper_may_be_recursive_or_defined_after_the_model():
    def power(n):
        return 2.0 * power(n - 1) if n else 1.0

    model = with_level(lambda: 1.0, restrictions={"r": lambda solution: power(3) + later()})

    def later():
        return 1.0

    assert model.restrictions["r"](None) == 9.0


@pytest.mark.parametrize("keyword", ["variables", "shocks", "observables"])
def test_a_dict_of_names_gets_a_warning(keyword):
    names = {"variables": ["x"], "shocks": ["e"], "observables": ["x"]}
    names[keyword] = dict.fromkeys(names[keyword], 3)
    with pytest.warns(dj.ModelWarning, match=f"`{keyword}` .* values are ignored") as caught:
        model = dj.Model(lambda lag, now, lead, shock, p: [now.x - shock.e], **names)
    assert model.variables == ("x",)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("helper", "statement"),
    [
        ("edited.py", "from edited import RHO"),
        ("parts/deep/edited.py", "from parts.deep.edited import RHO"),
        ("package/__init__.py", "from package import RHO"),
        ("../lib/edited.py", "sys.path.append(__file__[:-10] + 'lib'); from edited import RHO"),
    ],
)
def test_an_edited_helper_is_read_again(tmp_path, monkeypatch, helper, statement):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    file = tmp_path / "paper" / "m.py"
    file.parent.mkdir()
    (file.parent / helper).parent.mkdir(parents=True, exist_ok=True)
    file.write_text(
        f"import sys\nimport dsgejax as dj\n{statement}\n"
        "equations = lambda lag, now, lead, shock, p: [now.y - p.r]\n"
        "model = dj.Model(equations, variables='y', parameters={'r': RHO})"
    )
    for rho in (0.5, 0.9, 0.7):
        (file.parent / helper).write_text(f"RHO = {rho}")
        assert dj.load_model(file).parameters["r"] == rho
