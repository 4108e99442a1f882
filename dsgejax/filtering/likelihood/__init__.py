"""A likelihood as one object, which owns its model, its data and its settings.

To follow one call of `log_likelihood`, read `functions.py`. It checks the request (`request.py`), computes
(`evaluate`), and explains a failure (`explain`).
"""
