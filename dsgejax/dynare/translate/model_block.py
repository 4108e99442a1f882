"""A file's equations with their tags, constraints and planner, as far as no command can change them."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from dsgejax.core import ModelError, listing
from dsgejax.dynare.parse.command import first_word, unquoted
from dsgejax.dynare.parse.expressions import ZERO, Call, Expression, Symbol, chain, fresh, symbols
from dsgejax.dynare.parse.modfile import ModFile
from dsgejax.dynare.parse.scanner import Statement
from dsgejax.dynare.parse.source import excerpt
from dsgejax.dynare.parse.syntax import pairs, parse
from dsgejax.dynare.translate.dating import Resolver, When

_COMPLEMENT = re.compile(r"(?:⟂|_\|_)([^\]]*)$")


class Bounds(NamedTuple):
    """The limits of a variable; `None` where it has none."""

    variable: str
    lower: Expression | None
    upper: Expression | None


class Constraint(NamedTuple):
    """An occasionally binding constraint, which starts to bind, and relaxes, where a gap is positive."""

    bind_gap: Expression
    relax_gap: Expression


class ModelBlock:
    """The equations as `Resolver` resolves them.

    Attributes:
        residuals: the dynamic equations by name, with no constraint binding.
        regimes: for an equation, its residual under each set of binding constraints.
        bounds: for an equation, the bounds that it is complementary to.
        static: the `[static]` stand-ins, under the names of their `[dynamic]` partners.
        instruments: the variables that the planner's conditions determine in place of an equation.
    """

    def __init__(self, file: ModFile) -> None:
        if not file.equations:
            raise ModelError(f"{file.path.name} has no `model` block with equations.")
        self.file, self.dating = file, Resolver(file)
        self.residuals: dict[str, Expression] = {}
        self.regimes: dict[str, dict[frozenset[str], Expression]] = {}
        self.bounds: dict[str, Bounds] = {}
        self.static: dict[str, Expression] = {}
        self.constraints: dict[str, Constraint] = {}
        self.objective: Expression | None = None
        self.instruments: list[str] = []
        self._read()
        if file.policy:
            self._read_planner()
        self._check_counts()

    def at_rest(self, levels: Mapping[str, float]) -> dict[str, float]:
        """The residuals when each variable and parameter stays at its level."""
        return self.dating.values(
            self.residuals | self.static, lambda symbol: levels.get(symbol.name, math.nan)
        )

    def read_by(self, *expressions: Expression) -> set[Symbol]:
        """The symbols that some expressions read, also through their local definitions."""
        found, waiting = set[Symbol](), list(expressions)
        while waiting:
            new = set(symbols(waiting.pop())) - found
            found |= new
            waiting += [self.dating.steps[s.name] for s in new if s.scope in ("local", "expected")]
        return found

    def read_bounds(self, text: str, entry: Statement) -> Bounds:
        """`x > 0`, `x < 1` or `0 < x < 1`."""
        sides, signs = re.split(r"[<>]=?", text), set(re.findall("[<>]", text))
        sides = [side.strip() for side in (sides[::-1] if signs == {">"} else sides)]
        places = [i for i, side in enumerate(sides) if self.file.kinds.get(side) == "var"]
        if len(signs) != 1 or len(places) != 1 or max(places[0], len(sides) - 1 - places[0]) != 1:
            raise entry.place.error(f"{excerpt(text)} is no bound on one variable. Write it like `r > 0`.")
        lower, name, upper = ["", *sides, ""][places[0] : places[0] + 3]
        return Bounds(name, *(self._parsed(side, entry) if side else None for side in (lower, upper)))

    def planner_bounds(self, values: Mapping[str, float]) -> dict[str, tuple[float | None, float | None]]:
        """The limits of `ramsey_constraints`, at some values of the parameters."""
        found, block = dict[str, dict[str, float]](), self.file.constraints.get("ramsey_constraints")
        for entry in block.entries if block else ():
            name, *sides = self.read_bounds(entry.text, entry)
            given = {
                end: side for end, side in zip(("lower", "upper"), sides, strict=True) if side is not None
            }
            found[name] = found.get(name, {}) | self.dating.values(
                given, lambda s: values.get(s.name, math.nan)
            )
        return {name: (ends.get("lower"), ends.get("upper")) for name, ends in found.items()}

    def _parsed(self, text: str, entry: Statement) -> Expression:
        return self.dating.resolve(parse(entry.saying(text), "expression"), entry)

    def _read(self) -> None:
        equations = []
        for entry in self.file.equations:
            bound = _COMPLEMENT.search(entry.text)
            tree = parse(entry.saying(entry.text[: bound.start()]) if bound else entry, "model_entry")
            if tree.data == "local":
                self.dating.define(str(tree.children[0]), tree.children[1], entry)
            else:
                tags, left, right = tree.children
                tags = pairs(tags) | ({"mcp": bound[1]} if bound else {})
                equations.append((tags, chain("-", left, right or ZERO), entry))
        self._read_constraints()
        static, dynamic = [], []
        for tags, residual, entry in equations:
            residual = self.dating.resolve(residual, entry, When(at_rest="static" in tags))
            name = " ".join(tags.get("name", "").split()) or str(len(self.residuals) + 1)
            if "static" in tags:
                static.append(residual)
                continue
            if "bind" in tags or "relax" in tags:
                binding = frozenset(tags.get("bind", "").replace(",", " ").split())
                self.regimes.setdefault(name, {})[binding] = residual
                if binding:
                    continue
            self.residuals[name := fresh(name, self.residuals)] = residual
            dynamic += [name] if "dynamic" in tags else []
            if "mcp" in tags:
                self.bounds[name] = self.read_bounds(tags["mcp"], entry)
        if len(static) != len(dynamic):
            problem = (
                f"{len(static)} equations are `[static]` and {len(dynamic)} `[dynamic]`. They come in pairs."
            )
            raise self.file.equations[0].place.error(problem)
        self.static = dict(zip(dynamic, static, strict=True))
        self._check_regimes()

    def _read_constraints(self) -> None:
        name, block = "", self.file.constraints.get("occbin_constraints")
        for entry in block.entries if block else ():
            word = first_word(entry.text)
            rest = entry.text[len(word) :].strip()
            if word == "name" and unquoted(rest).isidentifier() and rest.isascii():
                name = unquoted(rest)
            elif word == "bind" and name:
                self.constraints[name] = Constraint(gap := self._gap(rest, entry), Call("-", (gap,)))
            elif word == "relax" and name in self.constraints:
                self.constraints[name] = self.constraints[name]._replace(relax_gap=self._gap(rest, entry))
            elif word not in ("error_bind", "error_relax"):
                raise entry.place.error(
                    "a constraint has the form `name 'NAME'; bind A < B; [relax A > B;]`."
                )

    def _gap(self, text: str, entry: Statement) -> Expression:
        match self._parsed(text, entry):
            case Call(">" | ">=", (more, less)) | Call("<" | "<=", (less, more)):
                return chain("-", more, less)
        raise entry.place.error(f"{excerpt(text)} must be one inequality.")

    def _check_regimes(self) -> None:
        place = self.file.equations[0].place
        for name, versions in self.regimes.items():
            involved = frozenset().union(*versions)
            if len(versions) != 2 ** len(involved):
                raise place.error(f"the equation '{name}' needs a `bind` and a `relax` form for each regime.")
            if missing := sorted(involved - set(self.constraints)):
                message = f"no `occbin_constraints` says when {listing(missing)} binds, so it never does."
                self.file.notes.add(place, message)
        self.regimes = {
            n: v for n, v in self.regimes.items() if frozenset().union(*v) <= set(self.constraints)
        }

    def _read_planner(self) -> None:
        file, policy = self.file, self.file.policy
        assert policy
        if file.objective is None:
            raise policy.place.error(f"`{policy.keyword}` needs a `planner_objective`. Add one above it.")
        self.objective = self._parsed(file.objective.text, file.objective)
        if any(s.scope not in ("var", "p", "local") or s.shift > 0 for s in self.read_by(self.objective)):
            raise file.objective.place.error(
                "the objective may read only parameters, and variables now and before. Give the "
                "rest a variable."
            )
        named = re.findall(r"\w+", policy.options.get("instruments", ""))
        self.instruments = [file.require(name, policy, "var") for name in named]

    def _check_counts(self) -> None:
        file, others = self.file, [*self.static.values(), self.objective or ZERO]
        others += [residual for versions in self.regimes.values() for residual in versions.values()]
        held = {s.name for s in self.read_by(*self.residuals.values()) if s.scope == "var"}
        needed = {s.name for s in self.read_by(*self.residuals.values(), *others)} | set(file.observables)
        absent = [name for name in file.named("var") if name not in held]
        idle = [name for name in absent if name not in needed and name not in self.instruments]
        spare = len(file.named("var")) - len(idle) - len(self.residuals)
        if file.policy and not self.instruments and spare > 0:
            self.instruments = self._unmatched([name for name in file.named("var") if name not in idle])[
                :spare
            ]
        if spare != len(self.instruments) or not self.residuals or (file.policy and not spare):
            counts = f"the model has {len(self.residuals)} equations for {len(file.named('var'))} variables"
            cure = f"No equation holds {listing(absent)}." if absent else "Add or remove one of either."
            if file.policy:
                counts += f", of which {len(self.instruments)} are instruments"
                cure = "Optimal policy needs one equation fewer than variables for each instrument."
            raise (file.policy or file.equations[0]).place.error(f"{counts}. {cure}")
        if idle:
            file.kinds |= dict.fromkeys(idle, "unused")
            file.notes.add(
                file.places[idle[0]],
                f"no equation holds {listing(idle)}: left out, as by Dynare's `nostrict`.",
            )

    def _unmatched(self, variables: list[str]) -> list[str]:
        """The variables that are left when each equation is paired with one of its own."""
        from scipy.sparse import csgraph, csr_array

        read = [{s.name for s in self.read_by(r) if s.scope == "var"} for r in self.residuals.values()]
        holds = csr_array(
            [[float(name in names) for name in variables] for names in read] or [[0.0] * len(variables)]
        )
        return [
            name
            for name, row in zip(variables, csgraph.maximum_bipartite_matching(holds), strict=True)
            if row < 0
        ]
