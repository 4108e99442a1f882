"""Dynare's own variables, such as `M_`, `oo_` and `options_`, as views of the file's state.

An assignment to one of them changes the state as it would in Dynare, or else it is an omission.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from dsgejax.dynare.matlab.datatypes import EMPTY, Cell, Excerpt, Unknown, Value, array, cell, column, plain
from dsgejax.dynare.parse import keywords
from dsgejax.dynare.parse.omissions import omit
from dsgejax.dynare.parse.source import excerpt
from dsgejax.dynare.translate.script.det_shocks import show_det_shocks, take_det_shocks
from dsgejax.dynare.translate.script.followed_options import FOLLOWED
from dsgejax.dynare.translate.script.state import Key, ShockMoment, State
from dsgejax.dynare.translate.script.workspace import Workspace, model_facts

_STRUCTS = ("M_", "oo_", "options_")
_NOT_MODELLED = keywords.words("estim_params_ bayestopt_ estimation_info dataset_ dataset_info")
# The vectors that hold the present values of one kind of names.
_PRESENT = {
    "M_.params": "parameters",
    "oo_.steady_state": "var",
    "oo_.exo_steady_state": "varexo",
    "oo_.exo_det_steady_state": "varexo_det",
}
# The vectors that hold the values from before `endval`, under their names in Dynare 5 and in Dynare 6.
_INITIAL = {
    "ys0_": "var",
    "ex0_": "varexo",
    "oo_.initial_steady_state": "var",
    "oo_.initial_exo_steady_state": "varexo",
}
# Dynare's commands read these fields of `oo_`, and ours do not. No command reads the other fields.
_INPUTS = keywords.words("exo_det_simul initval_series pfwee")
_EARLIER_RESULTS = re.compile(r"dr|gui|mle_mode|prior|posterior\w*|(Smoothe|Updated|Filtered)\w*")
_READ_EARLIER_RESULTS = keywords.words("""
    forecast conditional_forecast shock_decomposition evaluate_planner_objective smoother2histval
    calib_smoother identification
""")
_OPTION_NAMES = {
    "steadystate.nocheck": "nocheck",
    "mh_nblck": "mh_nblocks",
    "logged_data": "logdata",
    "occbin.simul.periods": "simul_periods",
    "lmmcp.status": "lmmcp",
}
# The fields of these structs in `options_` are options of their own.
_OPTION_GROUPS = keywords.words("simul steady ramsey osr pfwee lmmcp")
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


class DynareWorkspace(Workspace):
    """A workspace that has Dynare's own variables.

    Attributes:
        results: the further fields of `M_` and `oo_`, which commands fill.
        passband: the band that MATLAB code has set, for a `bandpass_filter` that states none.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        facts = model_facts(self.file)
        added = self.auxiliaries.endogenous[len(self.file.named("var")) :]
        facts["endo_names"] = cell([*self.file.named("var"), *(f"AUX_{name}" for name in added)])
        facts["endo_nbr"] = array(len(self.auxiliaries.endogenous))
        self.results = {"M_": facts, "oo_": Excerpt(), "options_": Excerpt()}
        self.passband = ""
        self.frame.shared = {*_STRUCTS, "ys0_", "ex0_", *_NOT_MODELLED}

    def variable(self, name: str) -> Value | None:
        """Return a variable's value, if there is one."""
        if name in self.frame.shared and name in _STRUCTS:
            return self._show_struct(name)
        if name in self.frame.shared and name in _INITIAL:
            return self._show_vector(name)
        return super().variable(name)

    def assign(self, name: str, value: Value) -> None:
        """Set a variable, or the part of the state that it stands for."""
        if name not in self.frame.shared:
            super().assign(name, value)
        elif name in _STRUCTS:
            self._take_struct(name, value if isinstance(value, dict) else self.doubt or value)
        elif name in _INITIAL:
            self._take_vector(name, value)
        elif name in _NOT_MODELLED:
            self._refuse(name)
        else:
            super().assign(name, value)

    def _omit(self, name: str, affects: Collection[str] | None = None) -> None:
        message = (
            f"{excerpt(self.statement.text)} changes Dynare's `{name}` in a way that we cannot follow. "
            "Use Dynare's own blocks and options instead."
        )
        omit(self.file.notes, self.statement.place, message, affects=affects)

    def _refuse(self, name: str) -> None:
        """Refuse a change that may reach the model, and that no values from the caller make up for."""
        self._cannot_follow()
        self._omit(name)

    def _names_in(self, vector: str) -> list[str]:
        kind = (_PRESENT | _INITIAL)[vector]
        return self.auxiliaries.endogenous if kind == "var" else self.file.named(kind)

    def _show_vector(self, vector: str) -> np.ndarray:
        names = self._names_in(vector)
        if vector in _PRESENT:
            values = [self.state.value(name) for name in names]
        elif names and names[0] in self.state.initial:
            values = [self.state.initial[name] for name in names]
        else:
            return EMPTY
        return column([Unknown(v.place, v.problem) if v.problem else v.number for v in values])

    def _show_struct(self, name: str) -> Excerpt:
        struct = Excerpt(self.results[name])
        for vector in (*_PRESENT, *_INITIAL):
            if vector.startswith(f"{name}."):
                struct[vector.partition(".")[2]] = self._show_vector(vector)
        if name == "M_":
            struct["Sigma_e"] = self.covariance()
            struct["det_shocks"] = show_det_shocks(self.state)
        if name == "options_":
            struct = Excerpt({key: array(number) for key, number in _DEFAULTS.items()} | struct)
            struct["varobs"] = cell(self.file.observables, (1, -1))
            for key in self.state.options.values:
                struct[key] = self.state.options.text(key)
                with suppress(ValueError):
                    struct[key] = array(self.state.options.numbers(key) or [1.0])
            struct["lmmcp"] = Excerpt(status=array(float(self.state.options.flag("lmmcp"))))
        return struct

    def _take_struct(self, name: str, new: Value) -> None:
        if not isinstance(new, Excerpt):
            # Parameters from the caller can make up for a function that sets `M_`, but not the others.
            return self._cannot_follow() if name == "M_" else self._refuse(name)
        old = self._show_struct(name)
        for path, value in _changes(old, new):
            key = path.partition(".")[0]
            field = f"{name}.{key}"
            if field in _PRESENT or field in _INITIAL:
                self._take_vector(field, value)
            elif field == "M_.Sigma_e":
                self._take_covariance(value)
            elif field == "M_.det_shocks":
                self._take_det_shocks(new[key])
            elif name == "options_" and key != "varobs":
                self._take_option(path, value)
            elif name == "oo_":
                self._take_result(key, new[key])
            elif "name" in key:
                self.results[name][key] = new[key]
            else:
                self._refuse(field)
        if name == "options_":
            gone = dict.fromkeys(old.keys() - new.keys())
            self.state.options = self.state.options.changed(gone, self.statement.place)
        if name == "oo_":  # an earlier copy is put back, without the results that came after it
            self.results[name] = Excerpt({key: x for key, x in self.results[name].items() if key in new})
        return None

    def _take_vector(self, vector: str, new: Value) -> None:
        names = self._names_in(vector)
        old = self._show_vector(vector).ravel()
        declared = [name for name in names if name in self.file.kinds]
        if not isinstance(new, np.ndarray):
            return self._cannot_follow() if vector == "M_.params" else self._refuse(vector)
        if vector in _INITIAL and not new.size and not self.doubt:
            self.state.initial = {name: x for name, x in self.state.initial.items() if name not in names}
            return None
        if new.size < len(declared) or (vector in _INITIAL and new.size < len(names)):
            return self._refuse(vector)
        changed = {
            name: self.assigned(entry if isinstance(entry, Unknown) else array(entry))
            for row, (name, entry) in enumerate(zip(names, new.ravel(), strict=False))
            if not old.size or (entry != old[row] and entry == entry)
        }
        self._check_rows(vector, changed)
        if vector in _INITIAL:
            self.state.initial |= changed
            return None
        for name, value in changed.items():
            self.state.set(name, value)
        if new.size < len(names):
            self.auxiliaries.settle(self.state, self.statement.place)
        return None

    def _check_rows(self, name: str, changed: Collection[str]) -> None:
        """Refuse a change that picks auxiliary variables by number, since their order is our own."""
        stand_ins = self.auxiliaries.stand_ins
        if changed and len(stand_ins) > 1 and set(changed) <= set(stand_ins):
            message = (
                f"{excerpt(self.statement.text)} changes only the auxiliary variables in `{name}`, whose "
                "order may differ from Dynare's. Give earlier periods in `histval`, or copy whole columns."
            )
            omit(self.file.notes, self.statement.place, message, affects=keywords.DETERMINISTIC)

    def _take_result(self, key: str, new: Value) -> None:
        old = self.results["oo_"].get(key)
        self.results["oo_"][key] = new
        if key in _INPUTS:
            self._omit(f"oo_.{key}")
        elif _EARLIER_RESULTS.fullmatch(key):
            self._omit(f"oo_.{key}", _READ_EARLIER_RESULTS)
        elif key == "exo_simul" and old is None:
            self._omit("oo_.exo_simul", ["evaluate_planner_objective"])
        elif key == "endo_simul" and isinstance(old, np.ndarray) and np.shape(new) == old.shape:  # type: ignore[arg-type]
            rows = zip(self.auxiliaries.endogenous, np.any(old != new, axis=1), strict=False)
            self._check_rows("oo_.endo_simul", [name for name, differs in rows if differs])

    def _take_det_shocks(self, new: Value) -> None:
        def taken() -> list[Value]:
            take_det_shocks(self.state, new)
            return [new]

        (outcome,) = [self.doubt] if self.doubt else self.attempt(taken)
        if isinstance(outcome, Unknown):
            message = f"{outcome.problem}, so `M_.det_shocks` is unknown. Use a `shocks` block."
            readers = {*keywords.DETERMINISTIC, "forecast", "evaluate_planner_objective"}
            omit(self.file.notes, outcome.place, message, affects=readers)

    def _take_covariance(self, new: Value) -> None:
        shocks = self.file.named("varexo")
        old = self.covariance()
        if not isinstance(new, np.ndarray) or new.shape != old.shape or new.dtype == object:
            return self._cannot_follow()
        for i, j in combinations_with_replacement(range(len(shocks)), 2):
            key: Key = (shocks[i],) if i == j else (shocks[i], shocks[j])
            if new[i, j] != old[i, j]:
                value = self.assigned(array(np.sqrt(new[i, j]) if i == j else new[i, j]))
                kind = "stderr" if i == j else "cov"
                self.state.moments[key] = ShockMoment(kind, replace(value, sources=frozenset()))
        return None

    def _take_option(self, path: str, value: Value) -> None:
        group, _, member = path.partition(".")
        name = _OPTION_NAMES.get(path, (member if member and group in _OPTION_GROUPS else group).lower())
        if isinstance(value, np.ndarray) and value.dtype != object:
            written = " ".join(f"{x:.12g}" for x in plain(value).flat[:100])
        else:
            written = value if isinstance(value, str) else "?"
        if group == "bandpass":
            self._take_bandpass(member, written)
        elif any(name in followed for followed in FOLLOWED.values()):
            self.state.options = self.state.options.changed({name: written}, self.statement.place)
        else:
            self.state.options.note_unfollowed(name, written, self.statement.place)

    def _take_bandpass(self, member: str, written: str) -> None:
        """Take a field of `options_.bandpass`. Dynare keeps the band while the filter is off."""
        options = self.state.options
        is_on = options.flag("bandpass_filter")
        if member == "indicator":
            self.passband = options.text("bandpass_filter") if is_on else self.passband
            is_on = written != "0"
        elif member == "passband":
            self.passband = written
        else:
            return options.note_unfollowed("bandpass", written, self.statement.place)
        changes = {"bandpass_filter": self.passband if is_on else None}
        self.state.options = options.changed(changes, self.statement.place)
        return None


def _changes(
    old: Mapping[str, Value], new: Mapping[str, Value], prefix: str = ""
) -> Iterator[tuple[str, Value]]:
    """Yield the fields that differ, by their dotted names."""
    for key, value in new.items():
        before = old.get(key)
        if isinstance(value, dict) and value is not before and prefix.count(".") < 3:
            yield from _changes(before if isinstance(before, dict) else {}, value, f"{prefix}{key}.")
        elif not _same(before, value):
            yield prefix + key, value


def _same(before: Value | None, after: Value) -> bool:
    if before is after:
        return True
    if isinstance(before, Cell) and isinstance(after, Cell):
        pairs = zip(before.items.flat, after.items.flat, strict=False)
        return before.items.shape == after.items.shape and all(_same(*pair) for pair in pairs)
    if isinstance(before, dict) and isinstance(after, dict):
        return before.keys() == after.keys() and all(_same(before[key], after[key]) for key in before)
    if isinstance(before, np.ndarray) and isinstance(after, np.ndarray):
        if before.shape != after.shape:
            return False
        are_both_nan = (before != before) & (after != after)
        return bool(np.all((before == after) | are_both_nan))
    return isinstance(before, str) and isinstance(after, str) and before == after
