"""One star's posterior: the prior, the search for peaks and the samplers.

Start at `fit.py`. It joins the data and a `Prior` in the posterior of `model.py`, samples that
with `importance.py` or the paper's `metropolis.py`, and returns the `StarFit` of `result.py`, with
the warnings of `convergence.py`, `checks.py` and `rivals.py`.
"""
