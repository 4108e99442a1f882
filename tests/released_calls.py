"""The calls whose results each release has stored in `released/`. Never change one: add another."""

import numpy as np
from small_runs import MODEL, data

import dsgejax as dj

# The arguments of `estimate`, and the checkpoint before which it was interrupted, if any.
RUNS = {
    "nuts": ({"draws": 30, "chains": 2, "warmup": 60}, -1),
    "nuts-in-warmup": ({"draws": 30, "chains": 2, "warmup": 60}, 3),
    "nuts-interrupted": ({"draws": 80, "chains": 2, "warmup": 60}, 7),
    "chees-interrupted": ({"draws": 20, "chains": 16, "warmup": 60, "sampler": "chees"}, 3),
    "smc-interrupted": ({"draws": 60, "chains": 2, "sampler": "smc"}, 3),
}
# The same for dc4379a, which added samplers and filters. It also stored each run's unbroken draws.
_SHORT = {"draws": 30, "chains": 2, "warmup": 60}
LATER_RUNS = {
    "nuts": (_SHORT, -1),
    "nuts-in-warmup": (_SHORT, 4),
    "chees-in-warmup": ({**_SHORT, "chains": 16, "sampler": "chees"}, 3),
    "smc-interrupted": ({"draws": 60, "chains": 2, "sampler": "smc"}, 3),
    "metropolis-in-warmup": ({**_SHORT, "warmup": 200, "sampler": "metropolis"}, 4),
    "surrogate-in-warmup": ({**_SHORT, "sampler": "surrogate"}, 4),
    "surrogate-in-learning": ({**_SHORT, "sampler": "surrogate"}, 7),
    "surrogate-interrupted": ({**_SHORT, "sampler": "surrogate"}, 10),
    "inversion": ({**_SHORT, "order": 2, "presample": 2}, -1),
    "particles": ({**_SHORT, "sampler": "metropolis", "filter": "particle", "particles": 20}, -1),
}
SWEPT = dj.grid({"rho": [0.2, 0.5, 0.9, 1.5], "sigma": [0.5, 1.0, 2.0]})


def swept(parameters):
    solution = dj.solve(MODEL, parameters)
    results = {"solution": solution, "moments": dj.moments(solution), "irf": dj.irf(solution, 3)}
    return results | {"pair": (solution.status, [solution.steady_state["y"]])}


def seeded_results():
    solution, gaps = dj.solve(MODEL), data().iloc[:6].mask(np.arange(6)[:, None] % 2 == 1)
    return {
        "random": dj.sample_prior(MODEL, 5, seed=3)["rho"],
        "sobol": dj.sample_prior(MODEL, 4, seed=3, method="sobol")["sigma"],
        "simulate": dj.simulate(solution, 5, seed=3, burn_in=2)["y"],
        "smoothed": dj.sample_smoothed(solution, gaps, seed=3).variables["y"],
        "forecast": dj.sample_forecast(solution, gaps, 4, seed=3)["y"],
    }
