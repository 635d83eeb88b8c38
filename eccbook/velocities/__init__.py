"""Radial velocities of one star, read from a file or simulated."""
