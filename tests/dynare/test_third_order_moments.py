"""The table of moments at third order, against a closed form. Dynare 5.3's autocorrelations miss it."""

import numpy as np

import dsgejax as dj


def test_the_log_of_an_autoregression_has_the_moments_of_its_hermite_terms(tmp_path):
    path = tmp_path / "log.mod"
    path.write_text("""
        var x y; varexo e;
        model; x = 0.25 + 0.75*x(-1) + e; y = log(x); end;
        steady_state_model; x = 1; y = 0; end;
        shocks; var e = 0.875; end;
        stoch_simul(order=3, pruning, irf=0, ar=3) y;
    """)
    (step,) = dj.run(path, progress=False)
    # With d = x - 1 of variance s, y is d - d^2/2 + d^3/3. Its Hermite term of degree k decays at 0.75^k.
    s = 0.875 / (1 - 0.75**2)
    variances = np.array([(1 + s) ** 2 * s, s**2 / 2, 2 * s**3 / 3])
    covariances = 0.75 ** np.outer([1, 2, 3], [1, 2, 3]) @ variances
    np.testing.assert_allclose(step.moments.std["y"] ** 2, variances.sum(), rtol=1e-10)
    printed = step.tables["Autocorrelations"].array[0]
    np.testing.assert_allclose(printed, covariances / variances.sum(), rtol=1e-10)
