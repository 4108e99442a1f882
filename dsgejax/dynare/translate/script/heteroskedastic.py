"""Reading `heteroskedastic_shocks` blocks, which give shocks other sizes in some periods."""

import re
from collections.abc import Iterator
from dataclasses import replace

from dsgejax.dynare.matlab.datatypes import array
from dsgejax.dynare.parse.command import Command, first_word
from dsgejax.dynare.parse.scanner import Statement
from dsgejax.dynare.translate.script.det_shocks import LONGEST_PATH
from dsgejax.dynare.translate.script.shocks import listed_items
from dsgejax.dynare.translate.script.state import ShockSize
from dsgejax.dynare.translate.script.workspace import Workspace

_FORM = "each entry of this block is `var NAME; periods ...;` and then `scales ...;` or `values ...;`."
_PERIODS = (
    f"`periods` needs whole numbers up to {LONGEST_PATH:,}, or rising ranges such as `4:8`. They count the "
    "rows of the data file from 1."
)
_DATE = re.compile(r"\b\d+[YAQM]\d*\b", re.IGNORECASE)


def read_sizes(block: Command, space: Workspace) -> None:
    """Add a block's entries to those of the earlier blocks, or with `overwrite` put them in their place."""
    entries = block.entries
    sizes = [size for at in range(0, len(entries), 3) for size in _sizes(space, *entries[at : at + 3])]
    earlier = () if "overwrite" in block.options else space.state.sizes
    space.state.sizes = (*earlier, *sizes)


def _sizes(space: Workspace, *statements: Statement) -> Iterator[ShockSize]:
    """Yield a size for each range of periods in the three statements of an entry."""
    words = [first_word(statement.text).lower() for statement in statements]
    if words not in (["var", "periods", "scales"], ["var", "periods", "values"]):
        raise statements[0].place.error(_FORM)
    naming, dating, sizing = statements
    shock = space.file.require(naming.text[len("var") :].strip(), naming, "varexo")
    if _DATE.search(dating.text):
        raise dating.place.error(_PERIODS)
    ranges = [_periods(item, dating) for item in listed_items(dating, space)]
    numbers = listed_items(sizing, space)
    if not ranges or len(numbers) != len(ranges) or any(len(item) != 1 for item in numbers):
        raise sizing.place.error(f"`{words[2]}` needs one number for each period or range in `periods`.")
    for periods, (number,) in zip(ranges, numbers, strict=True):
        value = space.assigned(array(number))
        value.finite(f"a size of '{shock}'", "Write the number itself.")
        # Dynare squares the number, so its sign does not matter.
        yield ShockSize(shock, periods, replace(value, number=abs(number)), is_scale=words[2] == "scales")


def _periods(numbers: list[float], statement: Statement) -> tuple[int, ...]:
    if not numbers or not all(0 <= period <= LONGEST_PATH and period == int(period) for period in numbers):
        raise statement.place.error(_PERIODS)
    return tuple(map(int, numbers))
