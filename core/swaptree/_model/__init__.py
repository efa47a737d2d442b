"""Networks, trees, their formulas, and the check that every plan passes."""
