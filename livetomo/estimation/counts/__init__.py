"""Pools of counts, for large systems: how they are filled, fitted and checked."""
