"""Densities f_α(x), each with a hyperprior on its parameters α, and models made of models.

model.py        the base class: start here
families.py     the beta distribution (equation 12), and others with a parameter or two
binned.py       the step function (equations 10 and 11), and its Gaussian-process kin
composite.py    mixtures, dependence on a covariate, and several quantities at once
rates.py        how many objects a star has
hyperpriors.py  the prior on one parameter
axes.py         how a density varies along a variable, and so how it may be interpolated
naming.py       a model from its name
description.py  a model as plain data, for stored results
"""
