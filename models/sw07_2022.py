"""Smets and Wouters (2007) for US data through 2022, with the pandemic and two spells at the lower bound.

In the pandemic, all shocks but the policy shock are larger, and larger again in its two worst quarters. The
policy shock is larger while the Federal Reserve targeted reserves. At the bound, the policy rule is switched
off. The rate is then the middle of its target range of 0 to 0.25% a year, plus a small shock. The defaults
are our posterior mode.

The expected durations are an assumption, not data: agents expect the bound to last for four quarters, or
until the true end of the spell if that comes sooner. Replace them with those of a survey or of futures.
"""

import sw07

import dsgejax as dj
from dsgejax import Namespace

EXPECTED_QUARTERS = 4
SCALED_SHOCKS = ["e_a", "e_b", "e_g", "e_mu", "e_p", "e_w"]

# fmt: off
MODE = {
    "adj": 6.456, "sigma_c": 1.106, "h": 0.644, "xi_w": 0.812, "sigma_l": 2.675, "xi_p": 0.799,
    "iota_w": 0.608, "iota_p": 0.349, "psi": 0.696, "phi_p": 1.539,
    "r_pi": 1.934, "rho": 0.845, "r_y": 0.119, "r_dy": 0.197,
    "infl_bar": 0.644, "beta_rate": 0.132, "l_bar": 1.866, "trend": 0.253, "alpha": 0.177,
    "rho_a": 0.993, "rho_b": 0.840, "rho_g": 0.958, "rho_mu": 0.667, "rho_r": 0.129,
    "rho_p": 0.849, "rho_w": 0.995, "ma_p": 0.744, "ma_w": 0.977, "rho_ga": 0.490,
    "s_a": 0.487, "s_b": 0.102, "s_g": 0.457, "s_mu": 0.356, "s_r": 0.154, "s_p": 0.127, "s_w": 0.352,
    "reserves": 3.656, "pandemic": 1.962, "lockdown": 3.561,
}
# fmt: on


def equations(lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace) -> dict:
    usual = sw07.equations(lag, now, lead, shock, p)
    held = p.bound - p.rate_bar + p.s_r * shock.e_r - now.r
    return usual | {"policy rule (14)": (1 - p.at_bound) * usual["policy rule (14)"] + p.at_bound * held}


def spell(first: str, last: str, quarters: int) -> dj.Episode:
    expected = [min(left, EXPECTED_QUARTERS) for left in range(quarters, 0, -1)]
    return dj.Episode(first, last, parameters={"at_bound": 1, "s_r": "s_bound"}, expected=expected)


model = sw07.model.replace(
    equations=equations,
    parameters=sw07.PARAMETERS | MODE | {"at_bound": 0, "bound": 0.125 / 4, "s_bound": 0.01},
    priors=sw07.PRIORS | dict.fromkeys(["pandemic", "lockdown", "reserves"], dj.Gamma(3, 2)),
    episodes=[
        dj.Episode("1979Q4", "1982Q3", scales={"e_r": "reserves"}),
        spell("2009Q1", "2015Q4", 28),
        spell("2020Q2", "2022Q1", 8),
        dj.Episode("2020Q1", "2021Q2", scales=dict.fromkeys(SCALED_SHOCKS, "pandemic")),
        dj.Episode("2020Q2", "2020Q3", scales=dict.fromkeys(SCALED_SHOCKS, "lockdown")),
    ],
    sample=dj.Sample("us_sw07_2022", presample=4),
    name="sw07_2022",
    description="Smets and Wouters (2007) through 2022, with the pandemic and the lower bound",
)
