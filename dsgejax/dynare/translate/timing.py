"""The equations brought down to one lag, one lead and current shocks, exactly at every order.

A shock at another date is read from an auxiliary variable. A lead of two or more may leave only a term
that enters linearly, since E[f(x(+2))] is not f(E[x(+2)]): the smallest such term moves as a whole.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace

from dsgejax.dynare.parse.expressions import (
    ONE,
    ZERO,
    Call,
    Chain,
    Expression,
    Number,
    Routine,
    Symbol,
    chain,
    fresh,
    symbols,
)
from dsgejax.dynare.parse.functions import REGIME
from dsgejax.dynare.translate.dating import suffix
from dsgejax.dynare.translate.model_block import Bounds, ModelBlock
from dsgejax.model import MOST_VARIABLES

# How many periods later than it is written an expression is read; None is the steady state.
Offset = int | None
# A declared variable's level in a period. The first period of a simulation is 1.
Timeline = Callable[[str, int], float]
_SCOPES = {-1: "lag", 0: "now", 1: "lead"}
_NEVER = -(10**9)


@dataclass(frozen=True)
class Innovation:
    """An exogenous variable: its steady state, and its value in terms of standard normal shocks."""

    mean: Expression
    value: Expression


class Equations:
    """A file's equations in the terms of `Model`.

    Attributes:
        steps: the local definitions, each after those that it reads.
        residuals: the dynamic equations by name, then those of the auxiliary variables.
        static: the `[static]` stand-ins, under the names of their `[dynamic]` partners.
        auxiliary: for each auxiliary variable, its steady state in terms of the variables'.
        origins: for each, what it stands for: an expression of the block, read so many periods later.
    """

    def __init__(
        self,
        block: ModelBlock,
        shocks: Mapping[str, Innovation],
        steps: Mapping[str, Expression],
        *,
        certain: bool,
        bounded: bool,
    ) -> None:
        """`steps` are what the shocks' values read. Under `certain` foresight, leads move one by one."""
        self.steps = dict(steps)
        self.auxiliary: dict[str, Expression] = {}
        self.origins: dict[str, tuple[Expression, int]] = {}
        self._block, self._shocks = block, shocks
        # The differences change only the terminal condition, which a perturbation does not have.
        self._differenced = block.file.differenced if certain else None
        self._keys: dict[tuple[str, Offset], str] = {}
        self._stand_ins: dict[Hashable, str] = {}
        self._definitions: dict[str, Expression] = {}
        self._reaches: dict[str, int] = {}
        for name, step in block.dating.steps.items():
            self._reaches[name] = self._reach(step)
        self._moves_terms = not certain and any(self._reach(r) > 1 for r in block.residuals.values())
        self._logs = {
            name: self._logarithm(name) for name in block.file.logged if block.file.kinds[name] == "var"
        }
        self.residuals = {name: self._equation(name, bounded) for name in block.residuals}
        self.static = {name: self.lower(residual, None) for name, residual in block.static.items()}
        self.objective = block.objective and self.lower(block.objective)
        for name, residual in self._definitions.items():
            self.residuals[fresh(name, self.residuals)] = residual

    def program(self, results: Mapping[str, Expression]) -> Routine:
        """Some expressions with the local definitions that they need."""
        return Routine.of(self.steps, results)

    def levels(self) -> set[str]:
        """The file's variables, and the auxiliary ones that are these at another date."""
        copies = {name for name, (origin, _) in self.origins.items() if getattr(origin, "scope", "") == "var"}
        return {*self._block.file.named("var"), *copies}

    def auxiliary_levels(
        self, period: int, timeline: Timeline, values: Mapping[str, float]
    ) -> dict[str, float]:
        """Return the auxiliary variables' levels in a period. `values` are parameters and steady states."""
        levels: dict[str, float] = {}
        for name, (origin, offset) in self.origins.items():

            def level(symbol: Symbol, date: int = period + offset) -> float:
                is_dated = symbol.scope in ("var", "varexo")
                return timeline(symbol.name, date + symbol.shift) if is_dated else values[symbol.name]

            levels |= self._block.dating.values({name: origin}, level)
        return levels

    def is_linear(self) -> bool:
        """Whether a higher order of approximation would change nothing."""
        return max(degrees(self.program(self.residuals)).values()) <= 1

    def _equation(self, name: str, bounded: bool) -> Expression:
        block = self._block
        if name in block.regimes:
            return self._switched(
                block.regimes[name], sorted(frozenset().union(*block.regimes[name])), frozenset()
            )
        residual = self.lower(block.residuals[name])
        return (
            self._complementary(residual, block.bounds[name])
            if bounded and name in block.bounds
            else residual
        )

    def _switched(
        self, versions: Mapping[frozenset[str], Expression], names: list[str], binding: frozenset[str]
    ) -> Expression:
        if not names:
            return self.lower(versions[binding])
        sides = (self._switched(versions, names[1:], chosen) for chosen in (binding, binding | {names[0]}))
        gaps = dict(zip("ab", map(self.lower, self._block.constraints[names[0]]), strict=True))
        if max(degrees(self.program(gaps)).values()) > 1:
            self._block.file.notes.add(
                self._block.file.constraints["occbin_constraints"].place,
                f"the condition of '{names[0]}' is not linear. We linearize it, and Dynare does not, "
                "so it may bind in other periods. Write it linear in the variables.",
            )
        return Call(REGIME + names[0], (*sides, *gaps.values()))

    def _complementary(self, residual: Expression, bounds: Bounds) -> Expression:
        """The residual vanishes between the bounds, is positive at the lower and negative at the upper."""
        for function, bound in (("min", bounds.lower), ("max", bounds.upper)):
            if bound is not None:
                residual = Call(
                    function, (chain("-", Symbol(bounds.variable, "now"), self.lower(bound)), residual)
                )
        return residual

    def _logarithm(self, name: str) -> str:
        """`var(log)` approximates a variable's logarithm, and recovers the level from it."""
        origin = Call("log", (Symbol(name, "var"),))
        log = self._stand_in(origin, f"LOG_{name}", origin, origin, 0)
        self._definitions[log] = chain("-", Symbol(name, "now"), Call("exp", (Symbol(log, "now"),)))
        return log

    def _reach(self, node: Expression) -> int:
        """The latest date that an expression reads."""
        dates = (
            self._reaches[s.name] if s.scope == "local" else s.shift
            for s in symbols(node)
            if s.scope not in ("p", "steady", "mean")
        )
        return max(dates, default=_NEVER)

    def lower(self, node: Expression, offset: Offset = 0) -> Expression:
        """An expression of the block, in terms of `lag`, `now`, `lead` and `shock`."""
        if isinstance(node, Symbol):
            return self._symbol(node, offset)
        if isinstance(node, Number):
            return node
        if self._moves_terms and offset is not None and self._reach(node) + offset > 1:
            if isinstance(node, Call) and node.function != "-":
                return self._moved(node, offset)
            if isinstance(node, Chain) and node.operators[0] in "*/":
                factors = list(zip(f"*{node.operators}", node.arguments, strict=True))
                far = [factor for factor in factors if self._reach(factor[1]) + offset > 1]
                if len(far) > 1 or far[0][0] == "/":
                    near = [
                        (sign, self.lower(part, offset)) for sign, part in factors if (sign, part) not in far
                    ]
                    return _product([("*", self._moved(_product(far), offset)), *near])
        return replace(node, arguments=tuple(self.lower(part, offset) for part in node.arguments))

    def _moved(self, term: Expression, offset: int) -> Expression:
        definition = self.lower(term, offset - 1)
        return Symbol(self._stand_in(definition, "term_ahead", definition, term, offset - 1), "lead")

    def _symbol(self, symbol: Symbol, offset: Offset) -> Expression:
        name, scope = symbol.name, symbol.scope
        if scope in ("varexo", "mean") and name not in self._shocks:
            return Symbol(name, "p")
        if scope == "local" or (scope == "expected" and offset is None):
            return self._local(name, offset)
        if scope == "mean" or (scope == "varexo" and offset is None):
            return self._shocks[name].mean
        if scope in ("p", "steady") or offset is None:
            return Symbol(name, "steady") if scope == "var" else symbol
        shift = symbol.shift + offset
        if scope == "expected":
            inner = self._block.dating.steps[name]
            definition = self.lower(inner, -symbol.shift)
            return self._dated(
                self._stand_in(definition, "expected", definition, inner, -symbol.shift), shift
            )
        if scope == "var":
            return (
                Call("exp", (self._dated(self._logs[name], shift),))
                if name in self._logs
                else self._dated(name, shift)
            )
        if shift == 0:
            return self._shocks[name].value
        return self._dated(
            self._stand_in(name, f"{name}_now", self._shocks[name].value, Symbol(name, scope), 0), shift
        )

    def _local(self, name: str, offset: Offset) -> Expression:
        if (name, offset) not in self._keys:
            step = self.lower(self._block.dating.steps[name], offset)
            key = self._keys[name, offset] = fresh(name + suffix(offset), self.steps)
            self.steps[key] = step
        return Symbol(self._keys[name, offset], "local")

    def _dated(self, variable: str, shift: int) -> Expression:
        """A variable at any date, by way of a chain of auxiliary variables one period apart."""
        step, current = max(-1, min(shift, 1)), variable
        origin, offset = self.origins.get(variable, (Symbol(variable, "var"), 0))
        for distance in range(step, shift, step or 1):
            definition = self._next_to(current, step)
            current = self._stand_in(
                definition, variable + suffix(distance), definition, origin, offset + distance
            )
        return self._next_to(current, step)

    def _next_to(self, variable: str, step: int) -> Expression:
        """Return a variable at most one period away.

        Under `differentiate_forward_vars` a lead is today's level plus the next change. That change is zero
        after the last period, so the path ends flat wherever it has arrived.
        """
        differenced = self._differenced
        if step < 1 or differenced is None or (differenced and variable not in differenced):
            return Symbol(variable, _SCOPES[step])
        change = chain("-", Symbol(variable, "now"), Symbol(variable, "lag"))
        origin: Expression = ZERO
        if variable not in self.origins:
            origin = chain("-", Symbol(variable, "var"), Symbol(variable, "var", -1))
        name = self._stand_in(change, f"{variable}_change", change, origin, 0)
        return chain("+", Symbol(variable, "now"), Symbol(name, "lead"))

    def _stand_in(
        self, key: Hashable, name: str, definition: Expression, origin: Expression, offset: int
    ) -> str:
        if key not in self._stand_ins:
            if len(self.auxiliary) >= MOST_VARIABLES:
                problem = f"leads and lags need more than the limit of {MOST_VARIABLES} variables."
                raise self._block.file.equations[0].place.error(problem)
            name = self._stand_ins[key] = fresh(name, self._block.file.kinds, self.auxiliary)
            self._definitions[name] = chain("-", Symbol(name, "now"), definition)
            self.auxiliary[name], self.origins[name] = self.lower(origin, None), (origin, offset)
        return self._stand_ins[key]


def _product(factors: list[tuple[str, Expression]]) -> Expression:
    signs, parts = zip(*(factors if factors[0][0] == "*" else [("*", ONE), *factors]), strict=True)
    return Chain("".join(signs[1:]), parts) if parts[1:] else parts[0]


def degrees(program: Routine) -> dict[str, int]:
    """For each result: 0 for a constant, 1 for a linear function of the variables, and else 2."""
    of_locals: dict[str, int] = {}

    def degree(node: Expression) -> int:
        if isinstance(node, Symbol):
            return of_locals[node.name] if node.scope == "local" else int(node.scope not in ("p", "steady"))
        if isinstance(node, Number):
            return 0
        parts = list(map(degree, node.arguments))
        if not isinstance(node, Chain):
            return parts[0] if isinstance(node, Call) and node.function == "-" else 2 * any(parts)
        if node.operators[0] in "+-":
            return max(parts)
        return min(2, sum(d * (1 + (s == "/")) for s, d in zip(f"*{node.operators}", parts, strict=True)))

    for name, step in program.steps.items():
        of_locals[name] = degree(step)
    return {name: degree(result) for name, result in program.results.items()}
