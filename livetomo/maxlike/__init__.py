"""Likelihoods, their solvers and their tubes. It knows no config and no record."""
