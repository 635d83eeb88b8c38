"""Figures of stars and populations, in one style."""
