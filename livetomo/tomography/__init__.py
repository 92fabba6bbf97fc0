"""Filter, estimation and checks put together: the tomograph, the full fit and calibration."""
