"""The mode and Laplace's approximation of the two large models, against Dynare's."""

import pytest
from references import dynare_posterior

import dsgejax as dj


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sims2016", "sw07"])
def test_mode(name):
    """Some starts of sims2016 run up the pole that the prior of `delta2` has at zero."""
    model, dynare = dj.load_model(name), dynare_posterior(name)
    data = dj.load_data(model.sample.source, model)
    with pytest.warns(dj.DataWarning, match="for 'obs_rate' in 1980Q4"):
        mode = dj.find_mode(model, data, presample=dynare["presample"])
    assert mode.converged
    assert mode.log_posterior == pytest.approx(dynare["log_posterior"], abs=1e-3)
    assert mode.log_marginal_likelihood == pytest.approx(dynare["laplace"], abs=0.3)
    for key, value in dynare["mode"].items():
        assert abs(mode.parameters[key] - value) < 0.05 * mode.std[key], key
