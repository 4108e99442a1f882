"""Results over posterior draws: their credible bands, tables and figures."""
