"""Samplers of α. All work in one space, z, where the hyperprior is standard normal."""
