"""Smets and Wouters (2007) for US data through 2022, with the pandemic and two spells at the lower bound.

In the pandemic, all shocks but the policy shock are larger, and larger again in its two worst quarters. At
the bound, the policy rule is switched off. The rate is then the middle of its target range of 0 to 0.25% a
year, plus a small shock.

The expected durations are an assumption, not data: agents expect the bound to last for four quarters, or
until the true end of the spell if that comes sooner. Replace them with those of a survey or of futures.
"""

import sw07

import dsgejax as dj
from dsgejax import Namespace

EXPECTED_QUARTERS = 4
SCALED_SHOCKS = ["e_a", "e_b", "e_g", "e_mu", "e_p", "e_w"]


def equations(lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace) -> dict:
    usual = sw07.equations(lag, now, lead, shock, p)
    held = p.bound - p.rate_bar + p.s_r * shock.e_r - now.r
    return usual | {"policy rule (14)": (1 - p.at_bound) * usual["policy rule (14)"] + p.at_bound * held}


def spell(first: str, last: str, quarters: int) -> dj.Episode:
    expected = [min(left, EXPECTED_QUARTERS) for left in range(quarters, 0, -1)]
    return dj.Episode(first, last, parameters={"at_bound": 1, "s_r": "s_bound"}, expected=expected)


model = sw07.model.replace(
    equations=equations,
    parameters=sw07.PARAMETERS
    | {"at_bound": 0, "bound": 0.125 / 4, "s_bound": 0.01, "pandemic": 2.5, "lockdown": 4},
    priors=sw07.PRIORS | dict.fromkeys(["pandemic", "lockdown"], dj.Gamma(3, 2)),
    episodes=[
        spell("2009Q1", "2015Q4", 28),
        spell("2020Q2", "2022Q1", 8),
        dj.Episode("2020Q1", "2021Q2", scales=dict.fromkeys(SCALED_SHOCKS, "pandemic")),
        dj.Episode("2020Q2", "2020Q3", scales=dict.fromkeys(SCALED_SHOCKS, "lockdown")),
    ],
    sample=dj.Sample("us_sw07_2022", presample=4),
    name="sw07_2022",
    description="Smets and Wouters (2007) through 2022, with the pandemic and the lower bound",
)
