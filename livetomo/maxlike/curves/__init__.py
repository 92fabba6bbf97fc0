"""Curves through a sweep, fitted in the likelihoods of its points."""
