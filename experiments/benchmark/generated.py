"""A New Keynesian model with any number of sectors, as the text of a Dynare file.

Sectors differ in how sticky their prices are, and each buys from the next, so the model does not
fall apart into blocks. About 60% of its variables have a lag and 40% a lead; seven are observed.
"""

import re

AGGREGATES = ("x", "y", "w", "infl", "r", "g", "u", "dy", "obs_infl", "obs_rate")
SECTORAL = ("infl", "price", "cost", "y", "a")
_OBSERVED_SECTORS = 4

# The family, mean and standard deviation of each prior. The mean is the default.
_PRIORS = {
    "sigma": ("gamma", 2, 0.5),
    "kappa": ("gamma", 0.1, 0.03),
    "theta": ("gamma", 2, 0.3),
    "adjust": ("gamma", 1, 0.3),
    "inputs": ("beta", 0.4, 0.1),
    "phi_pi": ("gamma", 1.7, 0.2),
    "phi_y": ("gamma", 0.125, 0.05),
    **dict.fromkeys(["rho_r", "rho_g", "rho_u", "rho_a"], ("beta", 0.75, 0.1)),
    **dict.fromkeys(["s_r", "s_g", "s_u"], ("gamma", 0.25, 0.1)),
    "s_a": ("gamma", 2, 0.5),
}

_AGGREGATE_EQUATIONS = """\
x = x(+1) - (r - infl(+1))/sigma + g;
y = ({outputs})/{count};
w = sigma*x + y;
0 = {prices};
r = rho_r*r(-1) + (1 - rho_r)*(phi_pi*infl + phi_y*y) + s_r*e_r;
g = rho_g*g(-1) + s_g*e_g;
u = rho_u*u(-1) + s_u*e_u;
dy = y - y(-1);
obs_infl = 4*infl;
obs_rate = 4*r;
"""
_SECTORAL_EQUATIONS = """\
infl{j} = beta*infl{j}(+1) + {slope:.4f}*kappa*(cost{j} - price{j}) + u;
price{j} = price{j}(-1) + infl{j} - infl;
cost{j} = (1 - inputs)*w + inputs*price{supplier} - a{j};
y{j} = x - theta*price{j} + adjust*(beta*(y{j}(+1) - y{j}) - y{j} + y{j}(-1));
a{j} = rho_a*a{j}(-1) + s_a*e_a{j};
"""


def mod_text(variables: int, nonlinear: bool = False) -> str:
    """The model with exactly this many variables: a multiple of 5, from 35 on.

    The `nonlinear` one has the same first-order solution, and curvature in every sector.
    """
    count, rest = divmod(variables - len(AGGREGATES), len(SECTORAL))
    if rest or count <= _OBSERVED_SECTORS:
        raise ValueError(f"A generated model has 35, 40, 45 or more variables, not {variables}.")
    sectors = range(1, count + 1)
    names = [*AGGREGATES, *(f"{name}{j}" for j in sectors for name in SECTORAL)]
    shocks = ["e_r", "e_g", "e_u", *(f"e_a{j}" for j in sectors)]
    observables = ["dy", "obs_infl", "obs_rate", *(f"infl{j}" for j in sectors[:_OBSERVED_SECTORS])]
    outputs, prices = (" + ".join(f"{name}{j}" for j in sectors) for name in ("y", "price"))
    equations = _AGGREGATE_EQUATIONS.format(outputs=outputs, prices=prices, count=count) + "".join(
        _SECTORAL_EQUATIONS.format(j=j, supplier=j % count + 1, slope=0.5 + j / count) for j in sectors
    )
    if nonlinear:
        equations = re.sub(r"\((cost\d+ - price\d+)\)", r"100*(exp((\1)/100) - 1)", equations)
        equations = re.sub(r"beta\*(infl\d+\(\+1\))", r"beta*\1*exp(sigma*(x - x(+1))/100)", equations)
    lines = [
        f"var {' '.join(names)};",
        f"varexo {' '.join(shocks)};",
        f"parameters beta {' '.join(_PRIORS)};",
        "beta = 0.99;",
        *(f"{name} = {mean};" for name, (_, mean, _) in _PRIORS.items()),
        f"model{'' if nonlinear else '(linear)'};\n{equations}end;",
        "steady_state_model;",
        *(f"{name} = 0;" for name in names),
        "end;\nshocks;",
        *(f"var {shock} = 1;" for shock in shocks),
        f"end;\nvarobs {' '.join(observables)};\nestimated_params;",
        *(f"{name}, {mean}, {family}_pdf, {mean}, {std};" for name, (family, mean, std) in _PRIORS.items()),
        "end;\n",
    ]
    return "\n".join(lines)
