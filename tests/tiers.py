"""Part the cases of one test between the default tier and the second."""

import pytest


def tiered(cases, quick):
    """Mark all cases as thorough but the `quick`, which are given by number or by name."""
    params = []
    for number, case in enumerate(cases):
        is_quick = number in quick or (isinstance(case, str) and case in quick)
        values = case if isinstance(case, tuple) else (case,)
        params.append(pytest.param(*values, marks=() if is_quick else pytest.mark.thorough))
    return params


def thorough(*values):
    """One case for the second tier."""
    return pytest.param(*values, marks=pytest.mark.thorough)
