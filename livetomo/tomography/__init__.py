"""Filter, estimation and checks put together: the tomograph and the full fit."""
