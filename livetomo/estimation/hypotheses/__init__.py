"""Hypotheses: how the states of the pools follow from the parameters that are fitted."""
