"""Comparing what a release stored with what this one gives."""

import pytest


def assert_holds(new, old):
    """Everything in `old` is in `new`, which may have further keys."""
    if isinstance(old, dict):
        for key in old.keys() - {"planning_s", "elapsed_s"}:
            assert_holds(new[key], old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-6, abs=1e-6) if isinstance(old, float) else old)
