"""Measurements, reduced to step maps. No later layer knows which experiment it serves."""
