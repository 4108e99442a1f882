"""A prior of the user's own, and a likelihood without data, from the mode to a saved run and its report."""

import dataclasses
import json

import jax.numpy as jnp
import numpy as np
import pytest
import small_runs
from jax.scipy.stats import norm
from references import assert_close
from scipy import special, stats
from small_runs import MODEL, data

import dsgejax as dj
from dsgejax.filtering import Evaluation, Likelihood
from dsgejax.inference import sample_posterior
from dsgejax.inference.density import Density
from dsgejax.inference.mode import mode_of
from dsgejax.inference.samplers.nuts import NUTS
from dsgejax.inference.saved.folder import RunFolder

pytestmark = pytest.mark.filterwarnings("ignore::dsgejax.ConvergenceWarning")


@dataclasses.dataclass(frozen=True)
class LogNormal(dj.Prior):
    median: float
    spread: float

    def log_density(self, x):
        return norm.logpdf(jnp.log(x), np.log(self.median), self.spread) - jnp.log(x)

    def distribution(self):
        return stats.lognorm(self.spread, scale=self.median)


class Laplace(dj.Prior):
    """No dataclass, so that two of them compare as equal whatever their scale."""

    def __init__(self, scale):
        self.scale = scale

    def log_density(self, x):
        return -jnp.abs(x) / self.scale - np.log(2 * self.scale)

    def distribution(self):
        return stats.laplace(scale=self.scale)


class Renamed(dj.Normal):
    pass


PRIOR = LogNormal(0.4, 0.1, upper=0.55)
OWN = MODEL.replace(priors={"sigma": PRIOR})


def test_own_priors_mix_with_ours_and_keep_their_bounds():
    model = MODEL.replace(priors={"sigma": PRIOR, "mu": Laplace(2), "rho": Renamed(0.5, 0.1)})
    expected = stats.lognorm.logpdf(0.5, 0.1, scale=0.4) + stats.laplace.logpdf(1, scale=2)
    assert_close(dj.log_prior(model), expected + stats.norm.logpdf(0.7, 0.5, 0.1), 1e-12)
    assert dj.log_prior(model, {"sigma": 0.56}) == dj.log_prior(model, {"sigma": -1.0}) == -np.inf
    draws = dj.sample_prior(model, 4000)
    assert stats.kstest(draws["mu"], stats.laplace(scale=2).cdf).pvalue > 0.01
    assert draws["sigma"].max() < 0.55
    assert_close([PRIOR.mean, model.priors["mu"].std], [0.4 * np.exp(0.005), 8**0.5])


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"log_density": lambda self, x: -jnp.abs(x)}, "two densities.*normalizing constant"),
        ({"log_density": lambda self, x: stats.laplace.logpdf(x)}, "JAX cannot trace"),
        ({"log_density": dj.Prior.log_density}, "lacks `log_density"),
        ({"distribution": dj.Prior.distribution}, "lacks `distribution"),
    ],
)
def test_a_prior_that_is_incomplete_or_at_odds_with_itself_is_refused(methods, message):
    with pytest.raises(dj.ModelError, match=message):
        MODEL.replace(priors={"mu": type("Faulty", (Laplace,), {"__module__": __name__} | methods)(1)})


@pytest.mark.slow
def test_a_run_with_an_own_prior_is_right_and_is_saved_opened_and_continued(tmp_path):
    options = {"out": tmp_path, "progress": False}
    first = dj.estimate(OWN, data(), draws=100, **options)
    posterior = dj.estimate(OWN, data(), draws=500, **options)
    np.testing.assert_array_equal(posterior.draws.array[..., :100], first.draws.array)

    sigma, step = np.linspace(0.25, 0.55, 3001, retstep=True)
    logs = small_runs.log_likelihood(1, 0.7, sigma) + stats.lognorm.logpdf(sigma, 0.1, scale=0.4)
    assert posterior.mean()["sigma"] == pytest.approx(special.softmax(logs) @ sigma, abs=0.004)
    assert posterior.log_marginal_likelihood() == pytest.approx(special.logsumexp(logs, b=step), abs=0.03)

    opened = dj.load_posterior(tmp_path)
    assert opened.summary().equals(posterior.summary()) and "LogNormal" in repr(opened)
    dj.write_report(opened, tmp_path / "again.html")
    assert 'class="prior"' in (tmp_path / "again.html").read_text()
    with pytest.raises(dj.ModelError, match="needs the prior LogNormal"):
        opened.priors["sigma"].quantile(0.123456)
    assert dj.load_posterior(tmp_path, model=OWN).priors["sigma"] is PRIOR
    json.loads((tmp_path / "run.json").read_text(), parse_constant=pytest.fail)

    other = MODEL.replace(priors={"sigma": LogNormal(0.4, 0.1001, upper=0.55)})
    with pytest.raises(dj.ModelError, match="other priors for 'sigma'"):
        dj.estimate(other, data(), draws=500, **options)


class OfTheMean(Likelihood):
    """One measurement of `mu`, which is 2 with a standard error of 0.5. There are no series."""

    def evaluate(self, free, key=None):
        return Evaluation(norm.logpdf(2.0, free[0], 0.5))


def test_nothing_above_the_likelihood_assumes_data(tmp_path):
    density = Density(OfTheMean(MODEL.replace(priors={"mu": dj.Normal(1, 0.5)})))
    evidence = stats.norm.logpdf(2, 1, 0.5**0.5)
    mode = mode_of(density, starts=2, seed=0, prior=True)
    assert_close(
        [mode.parameters["mu"], mode.std["mu"], mode.log_marginal_likelihood], [1.5, 0.125**0.5, evidence]
    )

    for draws in (100, 500):
        sampler = NUTS(draws=draws, chains=4, seed=0, warmup=100, target_acceptance=0.9)
        posterior = sample_posterior(density, sampler, RunFolder(tmp_path, writes=True))
    assert posterior.mean()["mu"] == pytest.approx(1.5, abs=0.05)
    assert posterior.log_marginal_likelihood() == pytest.approx(evidence, abs=0.02)
    levels = posterior.bands(lambda solution: solution.steady_state["y"], draws=None, progress=False)
    assert_close(levels.mean, posterior.mean()["mu"])
    for needs_data in (posterior.smooth, posterior.forecast, posterior.predictive_check, posterior.identify):
        with pytest.raises(dj.ModelError, match=r"needs data|has no data"):
            needs_data()

    dj.write_report(posterior, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Shock: e" in page and "needs data" in page
    opened = dj.load_posterior(tmp_path)
    assert opened.data.empty and dj.compare({"a": opened, "b": posterior})["b"]["probability"] == 0.5
