"""Densities f(x | α), each with a hyperprior on α, and models made of models."""
