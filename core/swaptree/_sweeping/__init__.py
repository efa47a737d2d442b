"""Sweeps: many cases from one file, their results, and curves drawn from them."""
