"""The compiled searches behind the single-tree algorithms."""
