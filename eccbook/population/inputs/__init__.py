"""Every kind of input becomes `WeightedPoints` here, and nothing else goes further.

`door.py` checks the user's arguments, and calls `weighted_points` on each source. `points.py`
defines that function and its result. Each kind of source has a file, which registers itself:

    samples.py       posterior samples of one object, or joint samples of a system
    gaussian.py      a Gaussian likelihood
    tabulated.py     a tabulated likelihood, perhaps with the object's own selection
    hosts.py         a star with any number of planets
    injections.py    simulated objects, found or missed
    completeness.py  a probability of detection
"""

from eccbook.population.inputs import completeness, gaussian, hosts, injections, samples, tabulated

__all__ = ["completeness", "gaussian", "hosts", "injections", "samples", "tabulated"]
