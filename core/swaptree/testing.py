"""Conformance checks for plugin authors. Each raises AssertionError with what is wrong."""

from swaptree._conformance.algorithms import check_algorithm
from swaptree._conformance.backends import check_backend

__all__ = ["check_algorithm", "check_backend"]
