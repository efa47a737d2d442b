"""One module for each algorithm. Every process loads them, so each imports its search lazily."""
