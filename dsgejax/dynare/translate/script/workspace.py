"""MATLAB's workspace while a .mod file runs, in which `M_`, `oo_` and `options_` show the file's state."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from dsgejax.dynare.matlab.datatypes import (
    EMPTY,
    Cell,
    Excerpt,
    Unknown,
    Value,
    array,
    cell,
    column,
    element,
    plain,
    text,
    texts,
    weight,
    whole,
)
from dsgejax.dynare.matlab.environment import Interpreter
from dsgejax.dynare.matlab.nodes import Access, Applied, Constant, Line, Name, Node, Series
from dsgejax.dynare.matlab.reader import read_expression
from dsgejax.dynare.matlab.storage import Storage
from dsgejax.dynare.matlab.symbolic import Element
from dsgejax.dynare.parse.expressions import Call, Chain, Expression, Number, Symbol
from dsgejax.dynare.parse.functions import BUILT_IN, COMPARISONS
from dsgejax.dynare.parse.modfile import ModFile
from dsgejax.dynare.parse.scanner import Statement
from dsgejax.dynare.parse.source import Place, excerpt
from dsgejax.dynare.translate.script.followed_options import FOLLOWED
from dsgejax.dynare.translate.script.state import Assigned, Key, ShockMoment, State

_STRUCTS = ("M_", "oo_", "options_")
# The fields that hold the values of some kinds of names.
_VECTORS = {
    "M_.params": ("parameters",),
    "oo_.steady_state": ("var",),
    "oo_.exo_steady_state": ("varexo",),
    "oo_.exo_det_steady_state": ("varexo_det",),
}
_OPTION_NAMES = {"steadystate.nocheck": "nocheck", "mh_nblck": "mh_nblocks", "logged_data": "logdata"}
_OPTION_NAMES |= {"bandpass.indicator": "bandpass_filter", "bandpass.passband": "bandpass_filter"}
_OPTION_NAMES |= {"occbin.simul.periods": "simul_periods", "lmmcp.status": "lmmcp"}
_DEFAULTS = {
    "irf": 40,
    "periods": 0,
    "drop": 100,
    "ar": 5,
    "order": 2,
    "hp_filter": 0,
    "TeX": 0,
    "noprint": 0,
}


def as_node(expression: Expression, constant: Callable[[float], Element] = float) -> Node:
    """One of Dynare's expressions as MATLAB code, which is what Dynare makes of it."""
    if isinstance(expression, Number):
        return Constant(array(constant(expression.value)))
    if isinstance(expression, Symbol):
        return Name({"INF": "Inf", "NAN": "NaN"}.get(expression.name, expression.name))
    operands = tuple(as_node(part, constant) for part in expression.arguments)
    if isinstance(expression, Chain):
        return Series(tuple(expression.operators), operands)
    assert isinstance(expression, Call)
    name = expression.function
    if name == "-":
        return Applied(name, operands)
    if name == "^" or name in COMPARISONS:
        return Series((name,), operands)
    return Access(Name(name.lower() if name.lower() in BUILT_IN else name), "(", operands)


def model_facts(file: ModFile) -> Excerpt:
    """The fields of `M_` that never change."""
    facts = Excerpt(fname=file.path.stem, dname=file.path.stem)
    for prefix, kind in (
        ("endo", "var"),
        ("exo", "varexo"),
        ("exo_det", "varexo_det"),
        ("param", "parameters"),
    ):
        names = file.named(kind)
        facts |= {f"{prefix}_names": cell(names), f"{prefix}_nbr": array(len(names))}
        facts[f"{prefix}_names_long"] = cell([file.labels.get(name, name) for name in names])
    facts["orig_endo_nbr"] = facts["endo_nbr"]
    return facts


class Workspace(Interpreter):
    """The interpreter, tied to a file's state.

    Attributes:
        results: the further fields of `M_` and `oo_`, which commands fill.
        seed: that of the next simulation.
    """

    def __init__(self, state: State) -> None:
        file = state.file
        super().__init__(Storage([file.path.parent]), Place(file.path, 1))
        self.state, self.file = state, file
        self.results = {"M_": model_facts(file), "oo_": Excerpt(), "options_": Excerpt()}
        self.frame.shared = {*_STRUCTS, "estim_params_", "bayestopt_"}
        self._sources: dict[str, frozenset[str]] = {}
        self._read: frozenset[str] = frozenset()
        self._sees_declared = False
        self.seed = 0
        self.builtins |= {
            "set_param_value": lambda name, value: self._set(name, value),
            "get_param_by_name": lambda name: self._declared(
                file.require(text(name), self.statement, "parameters")
            ),
            "set_shock_stderr_value": lambda name, value: self._set_stderr(text(name), self.assigned(value)),
            "get_shock_stderr_by_name": lambda name: self._stderr(text(name)),
            "datatomfile": self._keep_series,
            "set_dynare_seed": self._set_seed,
        }

    def _keep_series(self, name: Value, names: Value = EMPTY) -> None:
        self.keep(f"{text(name)}.m", texts(names) if weight(names) else self.file.named("var"))

    def _set_seed(self, *arguments: Value) -> None:
        self.seed = next((whole(value) for value in arguments if isinstance(value, np.ndarray)), 0)

    def compute(self, expression: Expression | str, statement: Statement) -> Assigned:
        """The number that one of Dynare's expressions gives now."""
        return self.assigned(self.evaluate(expression, statement))

    def evaluate(self, expression: Expression | str, statement: Statement) -> Value:
        """The value of one of Dynare's expressions, which see the declared names before MATLAB's."""
        node = (
            read_expression(expression.replace("\n", " "))
            if isinstance(expression, str)
            else as_node(expression)
        )
        self.statement, self._read = statement, frozenset()
        with self._seeing_declared():
            return self.value(node)

    def numbers(self, expression: Expression | str, statement: Statement) -> list[float]:
        """The numbers that an expression must give."""
        return self.listed(self.evaluate(expression, statement))

    def listed(self, value: Value) -> list[float]:
        """The numbers that a value must hold."""
        (found,) = self.attempt(lambda: [plain(value)])
        if isinstance(found, Unknown):
            raise found.place.error(
                f"{found.problem}, so a number in {excerpt(self.statement.text)} is unknown. Write "
                "the number itself."
            )
        return plain(found).ravel("F").tolist()

    @contextmanager
    def _seeing_declared(self) -> Iterator[None]:
        self._sees_declared = True
        try:
            yield
        finally:
            self._sees_declared = False

    def assigned(self, value: Value) -> Assigned:
        """A value as one number, with the parameters that the running statement has read."""
        (found,) = self.attempt(lambda: [self.doubt or array(element(value))])
        if isinstance(found, Unknown):
            return Assigned(math.nan, found.place, problem=found.problem)
        return Assigned(float(element(found)), self.statement.place, self._read)

    def line(self, line: Line) -> None:
        """Run a statement, which starts with no parameter read."""
        self._read = self._read if self.frame.depth else frozenset()
        super().line(line)

    def variable(self, name: str) -> Value | None:
        """A variable. The caller's values take the place of the file's own."""
        if name in _STRUCTS and name in self.frame.shared:
            return self._show(name)
        if self.frame is not self.base:
            return super().variable(name)
        if self._sees_declared and name in self.file.kinds:
            return self._declared(name)
        self.state.consulted.add(name)
        self._read |= self._sources.get(name, frozenset())
        return array(self.state.given[name]) if name in self.state.given else super().variable(name)

    def assign(self, name: str, value: Value) -> None:
        """Set a variable, or what a field of Dynare's structs stands for."""
        if name in _STRUCTS and name in self.frame.shared:
            return self._take_struct(
                name, self.doubt if self.doubt and not isinstance(value, dict) else value
            )
        if name in ("estim_params_", "bayestopt_"):
            return self._cannot_follow()
        super().assign(name, value)
        if self.frame is self.base:
            self.state.consulted.add(name)
            self._sources[name] = self._read
            if self.file.kinds.get(name) == "parameters":
                problem = (
                    f"this sets only a MATLAB variable '{name}', since it stands before the parameter's "
                    "declaration or in a line of MATLAB code"
                )
                self.state.unset[name] = Assigned(math.nan, self.statement.place, problem=problem)
        return None

    def lose(self, reason: Unknown) -> None:
        """Any parameter without a value may have got one."""
        super().lose(reason)
        self.state.unset = dict.fromkeys(self.file.named("parameters"), self.assigned(reason))

    def set_parameter(self, name: str, value: Assigned) -> None:
        """A parameter's assignment, which leaves a copy among MATLAB's variables."""
        self.state.set(name, value)
        self._read = frozenset()
        self.frame.variables[name], self._sources[name] = self._declared(name), self._read

    def _cannot_follow(self) -> None:
        self.lose(self.unknown(f"{excerpt(self.statement.text)} is MATLAB code that we cannot follow"))

    def _declared(self, name: str) -> Value:
        value = self.state.value(name)
        self._read |= value.sources | ({name} if self.file.kinds[name] == "parameters" else set())
        return Unknown(value.place, value.problem) if value.problem else array(value.number)

    def _set(self, name: Value, value: Value) -> None:
        if not isinstance(name, str):
            return self._cannot_follow()
        return self.state.set(self.file.require(name, self.statement, "parameters"), self.assigned(value))

    def _stderr(self, name: str) -> float:
        moment = self.state.moments.get((name,))
        return self.state.given.get(f"stderr_{name}", moment.value.number if moment else 0.0)

    def _set_stderr(self, name: str, value: Assigned) -> None:
        self.state.moments[self.file.require(name, self.statement, "varexo"),] = ShockMoment("stderr", value)

    def covariance(self) -> np.ndarray:
        """The shocks' covariance matrix."""
        shocks = self.file.named("varexo")
        matrix = np.diag([self._stderr(name) ** 2 for name in shocks])
        for key, moment in self.state.moments.items():
            if len(key) == 2 and key[0] in shocks:
                places = list(map(shocks.index, key))
                matrix[places, places[::-1]] = moment.value.number * (
                    moment.scale if moment.kind == "corr" else 1
                )
        return matrix

    def cholesky(self) -> np.ndarray:
        """Its lower factor, with which independent standard shocks become the file's."""
        covariance = self.covariance()
        live, factor = np.ix_(*[np.diag(covariance) > 0] * 2), np.zeros_like(covariance)
        factor[live] = np.linalg.cholesky(covariance[live] + 1e-12 * np.diag(np.diag(covariance[live])))
        return factor

    def _show(self, name: str) -> Value:
        struct = Excerpt(self.results[name])
        for path, kinds in _VECTORS.items():
            if path.startswith(name):
                values = map(self.state.value, self.file.named(*kinds))
                entries = [Unknown(v.place, v.problem) if v.problem else v.number for v in values]
                struct[path.partition(".")[2]] = column(entries)
        if name == "M_":
            struct["Sigma_e"] = self.covariance()
        if name == "options_":
            struct = Excerpt({key: array(number) for key, number in _DEFAULTS.items()} | struct)
            struct["varobs"] = cell(self.file.observables, (1, -1))
            for key in self.state.options.values:
                struct[key] = self.state.options.text(key)
                with suppress(ValueError):
                    struct[key] = array(self.state.options.numbers(key) or [1.0])
        return struct

    def _take_struct(self, name: str, new: Value) -> None:
        if not isinstance(new, dict):
            return self._cannot_follow()
        old = self._show(name)
        assert isinstance(old, dict)
        for path, value in _changes(old, new):
            key = path.partition(".")[0]
            if f"{name}.{key}" in _VECTORS:
                self._take_vector(self.file.named(*_VECTORS[f"{name}.{key}"]), old[key], value)
            elif (name, key) == ("M_", "Sigma_e"):
                self._take_covariance(value)
            elif name == "options_" and key != "varobs":
                self._take_option(path, value)
            elif name == "oo_" or "name" in key:
                self.results[name][key] = new[key]
            else:
                self._cannot_follow()
        if name == "options_":
            gone = dict.fromkeys(set(self.state.options.values) - set(new))
            self.state.options = self.state.options.changed(gone, self.statement.place)
        return None

    def _take_vector(self, names: list[str], old: Value, new: Value) -> None:
        if not isinstance(new, np.ndarray) or new.size < len(names):
            return self._cannot_follow()
        for name, before, after in zip(names, np.ravel(old), new.ravel(), strict=False):  # type: ignore[arg-type]
            if before != after and after == after:
                self.state.set(name, self.assigned(after if isinstance(after, Unknown) else array(after)))
        return None

    def _take_covariance(self, new: Value) -> None:
        shocks, old = self.file.named("varexo"), self.covariance()
        if not isinstance(new, np.ndarray) or new.shape != old.shape or new.dtype == object:
            return self._cannot_follow()
        for i, j in combinations_with_replacement(range(len(shocks)), 2):
            key: Key = (shocks[i],) if i == j else (shocks[i], shocks[j])
            if new[i, j] != old[i, j]:
                value = self.assigned(array(np.sqrt(new[i, j]) if i == j else new[i, j]))
                self.state.moments[key] = ShockMoment(
                    "stderr" if i == j else "cov", replace(value, sources=frozenset())
                )
        return None

    def _take_option(self, path: str, value: Value) -> None:
        name, place = _OPTION_NAMES.get(path, path.partition(".")[0].lower()), self.statement.place
        is_plain = isinstance(value, np.ndarray) and value.dtype != object
        written = (
            " ".join(f"{x:.12g}" for x in plain(value).flat[:100])
            if is_plain
            else value
            if isinstance(value, str)
            else "?"
        )
        if any(name in followed for followed in FOLLOWED.values()):
            is_on = path == "bandpass.indicator" and written == "1"
            self.state.options = self.state.options.changed({name: "" if is_on else written}, place)
        else:
            self.state.options.note_unfollowed(name, written, place)


def _changes(
    old: Mapping[str, Value], new: Mapping[str, Value], prefix: str = ""
) -> Iterator[tuple[str, Value]]:
    """The fields that differ, by their dotted names."""
    for key, value in new.items():
        before = old.get(key)
        if isinstance(value, dict) and value is not before and prefix.count(".") < 3:
            yield from _changes(before if isinstance(before, dict) else {}, value, f"{prefix}{key}.")
        elif not _same(before, value):
            yield prefix + key, value


def _same(before: Value | None, after: Value) -> bool:
    if isinstance(before, Cell) and isinstance(after, Cell):
        return before.items.shape == after.items.shape and all(
            map(_same, before.items.flat, after.items.flat)
        )
    if isinstance(before, np.ndarray) and isinstance(after, np.ndarray):
        return before.shape == after.shape and bool(
            np.all((before == after) | (before != before) & (after != after))
        )
    return before is after or (isinstance(before, str) and isinstance(after, str) and before == after)
