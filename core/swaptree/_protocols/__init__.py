"""What all protocols share, and a folder for each. `table` finds one by its name."""
