"""The exact likelihood in about the square root of T steps, by filtering blocks of periods side by side.

All blocks start from mean zero and one reference variance, so they share their gains. With as many shocks
as series that variance is zero, which solves the Riccati equation, and the gain is constant. What a block
leaves out is a regression of its innovations: on its missing cells, under a flat prior, and on its first
states, whose prior the block before it gives (Särkkä and García-Fernández, 2021).

Gaps that recur are taken out first (`cycles.py`).
The sample is then cut into *pieces* that have the same series, and each piece into *blocks* (`schedule.py`).
One filter runs over all blocks of a piece (`shared_filter.py`). Each block, or the part of it that
lies in the presample, becomes a *span* (`spans.py`), and the spans are then chained (`chaining.py`).
"""
