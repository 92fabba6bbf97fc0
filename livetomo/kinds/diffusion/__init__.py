"""A continuous signal from a stochastic master equation: the kinds heterodyne and diffusive."""
