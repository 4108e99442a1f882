"""A model of several frequencies, compiled for a GPU."""

from functools import partial

import jax
import numpy as np
import pytest
from lowering import as_on_a_gpu, assert_runs_on_cuda
from monthly_models import mixed_data, mixed_nk3

import dsgejax as dj

pytestmark = pytest.mark.slow

DRAWS = {"kappa": np.array([0.1, 0.2]), "noise": np.array([0.3, 0.6])}


def test_a_batch_of_gradients_lowers_for_cuda():
    assert_runs_on_cuda(jax.vmap(jax.grad(partial(dj.log_likelihood, mixed_nk3(), mixed_data()))), DRAWS)


def test_the_code_for_a_gpu_gives_the_plain_filters_likelihood():
    likelihood = partial(dj.log_likelihood, mixed_nk3(), mixed_data(), presample=4)
    expected = jax.vmap(partial(likelihood, by_period=True))(DRAWS).sum(axis=1)
    with as_on_a_gpu():
        np.testing.assert_allclose(jax.jit(jax.vmap(likelihood))(DRAWS), expected, rtol=1e-10)
