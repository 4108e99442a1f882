"""The variables that Dynare adds to the declared ones, as far as a file's MATLAB code can see them.

Dynare stands a variable in for each long lead or lag. These variables have rows of their own in
`oo_.endo_simul`, `oo_.steady_state` and `ys0_`, so a copied column carries all that the next period needs.
"""

from functools import cached_property

from dsgejax.dynare.parse.expressions import Symbol
from dsgejax.dynare.parse.keywords import DETERMINISTIC
from dsgejax.dynare.parse.source import Place
from dsgejax.dynare.translate.model_block import ModelBlock
from dsgejax.dynare.translate.script.state import Assigned, State
from dsgejax.dynare.translate.timing import Equations, Innovation
from dsgejax.policy.commitment import MULTIPLIER


class Auxiliaries:
    """The added variables of a file that simulates under perfect foresight. Other files show none."""

    def __init__(self, block: ModelBlock) -> None:
        self._block = block
        self._are_shown = any(command.keyword in DETERMINISTIC for command in block.file.commands)

    @cached_property
    def equations(self) -> Equations:
        """The equations under perfect foresight, with the auxiliary variables and their origins."""
        shocks = {
            name: Innovation(Symbol(name, "p"), Symbol(name, "shock"))
            for name in self._block.file.named("varexo", "varexo_det")
        }
        return Equations(self._block, shocks, {}, certain=True, bounded=True)

    @property
    def multipliers(self) -> list[str]:
        """The planner's multipliers, one for each equation."""
        if not (self._are_shown and self._block.file.policy):
            return []
        return [MULTIPLIER + name for name in self.equations.residuals]

    @property
    def stand_ins(self) -> list[str]:
        """The variables that stand for other dates. Their order need not be Dynare's."""
        return list(self.equations.origins) if self._are_shown else []

    @property
    def endogenous(self) -> list[str]:
        """The declared variables and then the added ones, as the rows of Dynare's arrays."""
        return [*self._block.file.named("var"), *self.multipliers, *self.stand_ins]

    @cached_property
    def margins(self) -> tuple[int, int]:
        """How many periods Dynare's arrays have before the first, and after the last."""
        equations = self.equations
        objective = {" objective": equations.objective} if equations.objective else {}
        program = equations.program(equations.residuals | objective)
        has_lag = bool(program.names("lag"))
        has_lead = bool(program.names("lead"))
        if self._block.file.policy:  # the planner's conditions turn each lag into a lead, and conversely
            has_lag = has_lead = has_lag or has_lead
        return int(has_lag), int(has_lead)

    def settle(self, state: State, place: Place) -> None:
        """Give the stand-ins the values that they have when the declared variables stay at theirs."""
        if not self.stand_ins:
            return
        levels = state.numbers()
        values = self.equations.auxiliary_levels(0, lambda name, _: levels[name], levels)
        state.values |= {name: Assigned(number, place) for name, number in values.items()}
