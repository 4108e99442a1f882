"""The model's parameters: the file's own, and those that stand for its shocks' sizes."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsgejax.core import ModelError, listing, suggestion
from dsgejax.dynare.parse.expressions import (
    ONE,
    ZERO,
    Call,
    Expression,
    Number,
    Routine,
    Symbol,
    chain,
    fresh,
)
from dsgejax.dynare.translate.script.estimated import prior_of, start_of
from dsgejax.dynare.translate.script.state import Assigned, Key, ShockMoment, ShockSize, State, how_to_set
from dsgejax.dynare.translate.timing import Innovation
from dsgejax.model import Prior

# What Dynare adds to the diagonal, so that perfectly correlated shocks have a Cholesky factor.
_JITTER = 1e-14


@dataclass(frozen=True)
class Purpose:
    """What a model is wanted for.

    Attributes:
        estimating: what is estimated and not calibrated defaults to where estimation starts.
        running: for one command. Each shock's size is a free parameter, so that commands share a model.
        unit_shocks: for given paths. Every exogenous variable is a shock of size 1.
        certain: under perfect foresight.
        bounded: `mcp` bounds hold.
        in_logs: the variables are the logarithms of the file's.
        rows: the length of the sample, for a command that runs a filter under `heteroskedastic_shocks`.
    """

    estimating: bool = False
    running: bool = False
    unit_shocks: bool = False
    certain: bool = False
    bounded: bool = False
    in_logs: bool = False
    rows: int | None = None


class Resizing(NamedTuple):
    """The parameters that make a shock's size `stderr * scale + value`. They are 1 and 0 in usual times."""

    scale: str
    value: str

    def settings(self, size: ShockSize) -> dict[str, float]:
        """Return their values in the periods of an entry of `heteroskedastic_shocks`."""
        number = size.value.number
        return {self.scale: number} if size.is_scale else {self.scale: 0.0, self.value: number}


class Parametrization:
    """Free and derived parameters, priors, and the shocks and measurement errors in terms of them.

    Attributes:
        free: each free parameter's value, which may be unknown until `defaults` checks it.
        derived: formulas, each after those that it reads.
        steps: the Cholesky factor and the correlated shocks, which `innovations` read.
        resizing: for the shocks whose size varies, and to which an episode's `scales` cannot give it.
    """

    def __init__(
        self,
        state: State,
        purpose: Purpose,
        set_by_steady_state: Collection[str],
        sizes: Collection[ShockSize] = (),
    ) -> None:
        self._state, self._purpose, self._file = state, purpose, state.file
        self._set_by_steady_state = set_by_steady_state
        self._names: dict[Key, str] = {}
        self._numbers: dict[str, float] = {}
        self.free: dict[str, Assigned] = {}
        self.derived: dict[str, Expression] = {}
        self.priors: dict[str, Prior] = {}
        self.start: dict[str, float] = {}
        self.steps: dict[str, Expression] = {}
        self._take_declared()
        if not purpose.unit_shocks:
            self._take_moments()
        observed = {key: name for key, name in self._names.items() if key[0] in self._file.observables}
        self.errors = {key[0]: name for key, name in observed.items() if len(key) == 1}
        self.correlations = {(key[0], key[1]): name for key, name in observed.items() if len(key) == 2}
        self._correlation_matrix(list(self.errors))
        self._rows: dict[str, dict[str, Expression]] = {}
        resized = dict.fromkeys(size.shock for size in sizes if self._needs_resizing(size))
        self.resizing = {shock: self._add_resizing(shock) for shock in resized}
        self.innovations = self._innovations()

    def derive(self, name: str, formula: Expression) -> str:
        """Add a derived parameter, and return the name that it gets."""
        self.derived[name := fresh(name, self._file.kinds, self._numbers, self.derived)] = formula
        return name

    def impulse(self, shock: str, relative: bool) -> tuple[tuple[str, str], ...]:
        """Our independent shocks, each with a derived weight, that together move the file's `shock` alone.

        It moves by its standard deviation or, if `relative`, by 100.
        """
        if shock not in self._rows and not relative:
            return ()
        weights: dict[str, str] = {}
        size = chain("/", Number(100.0), self.stderr(shock)) if relative else ONE
        for name, row in (self._rows if shock in self._rows else {shock: {shock: ONE}}).items():
            earlier = [chain("*", row[k], Symbol(weights[k], "p")) for k in row if k in weights]
            if earlier or name == shock:
                weight = chain("/", chain("-", size if name == shock else ZERO, *earlier), row[name])
                weights[name] = self.derive(f"impulse_{shock}_{name}", weight)
        return tuple(weights.items())

    def defaults(self, used: Collection[str]) -> dict[str, float]:
        """The free parameters' values. One that nothing uses needs none."""
        known = {name: v.number for name, v in self.free.items() if not v.problem and math.isfinite(v.number)}
        if missing := [name for name in self.free if name in used and name not in known]:
            self.free[missing[0]].finite(f"the parameter '{missing[0]}'", how_to_set(*missing))
        recognized = {*self.free, *self._state.consulted}
        for name in self._state.given:
            if name in self._set_by_steady_state:
                raise ModelError(
                    f"'{name}' is set by the steady state. Set the parameters that it follows from."
                )
            if name not in recognized and not self._purpose.running:
                raise ModelError(
                    f"{self._file.path.name} has no parameter '{name}'. {suggestion(name, known)}"
                )
        return known

    def name_of(self, key: Key) -> str:
        """The parameter that stands for an entry of `estimated_params` or `shocks`."""
        return self._names.get(key, key[0])

    def note_stale(self, used: Collection[str]) -> None:
        """Warn of values that were computed once from parameters that estimation will move."""
        means = {name: self._state.value(name) for name in self._file.named("varexo")}
        stale = {
            name: value
            for name, value in ({n: v for n, v in self.free.items() if n in used} | means).items()
            if name not in self.priors and value.sources & self.priors.keys()
        }
        if stale:
            sources = [name for name in self.priors if any(name in v.sources for v in stale.values())]
            self._file.notes.add(
                next(iter(stale.values())).place,
                f"{listing(stale)} {'is' if len(stale) == 1 else 'are'} computed once from the estimated "
                f"{listing(sources)} and, as in Dynare, will go stale: estimation does not update the value. "
                "To have it follow, move the assignment to `steady_state_model`, or make it a `#` local.",
            )

    def note_uncalibrated(self, used: Collection[str]) -> None:
        """Warn if the defaults are neither all calibrated nor the point where estimation starts."""
        is_set = {*self._state.values, *self._state.given}
        names = [name for name in self._file.named("parameters") if name in self.priors and name in used]
        if (names := [name for name in names if name not in is_set]) and (
            self.start or not self._purpose.estimating
        ):
            self._file.notes.add(
                self.free[names[0]].place,
                f"the file does not calibrate {listing(names)}, so the defaults mix initial values from "
                "`estimated_params` with the calibration. `model.start` holds the other initial values.",
            )

    def _take_declared(self) -> None:
        estimates = self._state.estimates
        for name in self._file.named("parameters", *(() if self._purpose.unit_shocks else ("varexo_det",))):
            if name not in self._set_by_steady_state:
                is_set = name in self._state.values or name in self._state.given
                self._add_free(name, (name,), self._state.value(name), is_set or (name,) not in estimates)
            elif (name,) in estimates:
                raise estimates[name,].place.error(
                    f"'{name}' is estimated, and the steady state overwrites it. Remove one of the two."
                )

    def _add_free(self, name: str, key: Key, value: Assigned, is_set: bool) -> None:
        """An estimated parameter that the file does not set defaults to where estimation starts."""
        if entry := self._state.estimates.get(key):
            is_size = self._file.kinds[key[0]] != "parameters"
            natural = (-1.0, 1.0) if len(key) == 2 else (0.0 if is_size else -math.inf, math.inf)
            prior = self.priors[name] = prior_of(entry, name, natural, self._file.notes)
            calibrated = value.number if is_set and not value.problem else math.nan
            start = start_of(entry, prior, calibrated, self._state.use_calibration)
            if math.isnan(start):
                raise entry.place.error(f"'{name}' needs an initial value. Write it after the name.")
            value = value if is_set and not self._purpose.running else Assigned(start, entry.place)
            if start != value.number:
                self.start[name] = start
        self.free[name], self._numbers[name] = value, value.number

    def _take_moments(self) -> None:
        shocks, observables = self._file.named("varexo"), self._file.observables
        moments = self._state.moments
        stated = [*moments, *self._state.estimates]
        for name in (*shocks, *observables):
            label = fresh(f"stderr_{name}", self._file.kinds, self._numbers)
            if name in shocks or (name,) in stated or label in self._state.given:
                self._add_moment(label, (name,), moments.get((name,)))
        for key in dict.fromkeys(key for key in stated if len(key) == 2):
            if all(self._can_move(name) for name in key):
                self._add_pair(key, moments.get(key))
            elif key in self._state.estimates:
                place = self._state.estimates[key].place
                raise place.error(
                    f"{listing(key)} both need a standard error for their correlation to matter."
                )

    def _add_moment(self, name: str, key: Key, moment: ShockMoment | None) -> None:
        place = moment.value.place if moment else self._file.places[key[0]]
        estimated = key in self._state.estimates
        if name in self._state.given:
            self._add_free(name, key, Assigned(self._state.given[name], place), True)
        elif moment is None:
            # A simulation leaves out a shock without a variance, even if a later estimation gives it one.
            is_set = not estimated or (self._file.kinds[key[0]] == "varexo" and not self._purpose.estimating)
            self._add_free(name, key, Assigned(0.0, place), is_set)
        elif moment.formula is not None and not estimated and self._follows(moment):
            moment.value.finite(f"'{name}'", how_to_set(name))
            self.derived[name] = moment.formula
            self._numbers[name] = Routine({}, {name: moment.formula}).numbers(p=self._numbers)[name]
        elif (
            moment.value == Assigned(1.0, place)
            and not (estimated or self._purpose.running)
            and len(key) == 1
            and self._is_shock(key)
        ):
            return  # the shock is a standard normal already
        else:
            moment.value.finite(f"'{name}'", how_to_set(name))
            self._add_free(name, key, moment.value, True)
        self._names[key] = name

    def _is_shock(self, key: Key) -> bool:
        return self._file.kinds[key[0]] == "varexo"

    def _follows(self, moment: ShockMoment) -> bool:
        """Whether an entry's formula still gives its value, so that it can follow its parameters."""
        if self._purpose.running or any(
            name not in self.free or self.free[name].number != v for name, v in moment.inputs.items()
        ):
            return False
        if estimated := [name for name in moment.inputs if name in self.priors]:
            self._file.notes.add(
                moment.value.place,
                f"this entry follows the estimated {listing(estimated)}. Dynare does not allow that, "
                "and its older versions leave the entry stale.",
            )
        return True

    def _add_pair(self, key: Key, moment: ShockMoment | None) -> None:
        name = fresh("_".join(("corr", *key)), self._file.kinds, self._numbers)
        scale = math.prod(self._numbers[self._names[n,]] if (n,) in self._names else 1.0 for n in key)
        if moment and moment.kind == "cov":
            if key not in self._state.estimates and name not in self._state.given:
                return self._add_covariance(name, key, moment, scale)
            moment = ShockMoment("corr", _times(moment.value, 1 / scale if scale else 0.0))
        elif moment and self._keeps_covariance(name, key) and scale and moment.scale != scale:
            self._file.notes.add(
                moment.value.place,
                f"a variance changes after this correlation of {listing(key)} is set. As in Dynare's "
                "simulations, the covariance is kept and the correlation is not.",
            )
            moment = ShockMoment("corr", _times(moment.value, moment.scale / scale))
        return self._add_moment(name, key, moment)

    def _keeps_covariance(self, name: str, key: Key) -> bool:
        """A correlation outlives a change of variance only in estimation, or if the caller makes it."""
        given = any(self._names.get((shock,)) in self._state.given for shock in key)
        is_estimated = self._purpose.estimating and self._state.estimates
        return self._is_shock(key) and not (given or name in self._state.given or is_estimated)

    def _add_covariance(self, name: str, key: Key, moment: ShockMoment, scale: float) -> None:
        """Dynare holds a covariance still while standard errors are estimated."""
        if moment.value.number == 0 and moment.formula is None:
            return
        covariance = fresh("_".join(("cov", *key)), self._file.kinds, self._numbers)
        self._add_moment(covariance, key, moment)
        self.derived[name] = chain("/", Symbol(covariance, "p"), chain("*", *map(self.stderr, key)))
        self._names[key], self._numbers[name] = name, self._numbers[covariance] / scale if scale else math.inf

    def stderr(self, name: str) -> Expression:
        """Return the usual standard error of a shock or a measurement error."""
        return Symbol(self._names[name,], "p") if (name,) in self._names else ONE

    def _can_move(self, name: str) -> bool:
        if (name,) not in self._names:
            return self._is_shock((name,))
        return self._numbers[self._names[name,]] != 0 or self._names[name,] in self.priors

    def is_dormant(self, shock: str) -> bool:
        """Return whether a shock's usual standard error is zero."""
        return (shock,) in self._names and self._numbers[self._names[shock,]] == 0

    def _is_correlated(self, shock: str) -> bool:
        return any(len(key) == 2 and shock in key for key in self._names)

    def _needs_resizing(self, size: ShockSize) -> bool:
        """A scale would act before the Cholesky factor, and cannot raise a standard error from zero."""
        return self._is_correlated(size.shock) or (self.is_dormant(size.shock) and not size.is_scale)

    def _add_resizing(self, shock: str) -> Resizing:
        names = []
        for word, usual in (("scale", 1.0), ("value", 0.0)):
            name = fresh(f"{word}_{shock}", self._file.kinds, self._numbers)
            self.free[name] = Assigned(usual, self._file.places[shock])
            self._numbers[name] = usual
            names.append(name)
        return Resizing(*names)

    def _size(self, shock: str) -> Expression:
        if shock not in self.resizing:
            return self.stderr(shock)
        scale, value = (Symbol(name, "p") for name in self.resizing[shock])
        return chain("+", chain("*", self.stderr(shock), scale), value)

    def _correlation_matrix(self, names: list[str]) -> float:
        """Check that correlations can exist together, and return their matrix's smallest eigenvalue."""
        keys = [key for key in self._names if len(key) == 2 and key[0] in names]
        involved = list(dict.fromkeys(name for key in keys for name in key))
        matrix = np.eye(max(len(involved), 1))
        for key in keys:
            i, j = map(involved.index, key)
            matrix[i, j] = matrix[j, i] = self._numbers[self._names[key]]
        smallest = np.linalg.eigvalsh(matrix)[0] if np.isfinite(matrix).all() else -math.inf
        if smallest < -1e-12:
            moment = self._state.moments.get(keys[-1])
            raise (moment.value.place if moment else self._file.places[involved[0]]).error(
                f"the covariance matrix of {listing(involved)} is not positive semidefinite. "
                "Check its correlations and covariances."
            )
        return float(smallest)

    def _innovations(self) -> dict[str, Innovation]:
        """Each shock as its mean plus its row of the Cholesky factor, in declared order."""
        shocks = self._file.named("varexo", *(("varexo_det",) if self._purpose.unit_shocks else ()))
        diagonal = Number(1 + _JITTER) if self._correlation_matrix(shocks) < 1e-12 else ONE
        rows = self._rows
        for name in filter(self._is_correlated, shocks):
            rows[name] = self._cholesky_row(name, rows, diagonal)
        innovations = {}
        for name in shocks:
            what = f"the steady state of '{name}'"
            mean = Number(self._state.value(name).finite(what, "Write its value in `initval`."))
            row = rows.get(name, {name: ONE})
            mix = chain("+", *(chain("*", weight, Symbol(other, "shock")) for other, weight in row.items()))
            value = chain("+", mean, chain("*", self._size(name), mix))
            innovations[name] = Innovation(mean, self._step(name, value) if len(row) > 1 else value)
        return innovations

    def _cholesky_row(
        self, name: str, above: dict[str, dict[str, Expression]], diagonal: Expression
    ) -> dict[str, Expression]:
        row: dict[str, Expression] = {}
        for other, its_row in above.items():
            correlation = Symbol(self._names[other, name], "p") if (other, name) in self._names else ZERO
            shared = [chain("*", row[k], its_row[k]) for k in row if k in its_row]
            if shared or correlation != ZERO:
                entry = chain("/", chain("-", correlation, *shared), its_row[other])
                row[other] = self._step(f"cholesky_{name}_{other}", entry)
        rest = chain("-", diagonal, *_squares(row.values()))
        return row | {name: self._step(f"cholesky_{name}_{name}", Call("sqrt", (rest,))) if row else ONE}

    def _step(self, name: str, entry: Expression) -> Expression:
        if isinstance(entry, Symbol):
            return entry
        name = fresh(name, self.steps)
        self.steps[name] = entry
        return Symbol(name, "local")


def _squares(entries: Iterable[Expression]) -> list[Expression]:
    return [Call("^", (entry, Number(2.0))) for entry in entries]


def _times(value: Assigned, factor: float) -> Assigned:
    return Assigned(value.number * factor, value.place, value.sources, value.problem)
