"""The computations behind `forecast` and `sample_forecast`: exact for a linear solution, else simulated."""
