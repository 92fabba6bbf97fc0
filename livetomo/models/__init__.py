"""Experiments, each reduced to step maps. No later layer knows which one it serves."""
