"""Pools of effects, for systems of up to 16 levels: how they are filled, fitted and checked."""
