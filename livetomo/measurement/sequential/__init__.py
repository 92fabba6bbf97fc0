"""Measurements that go on over the samples of a record, one step map after another.

Maps act on the real vectors of `Basis`. Steps that share their maps share a *stage*, and a
*schedule* gives the stage of each step.
"""
