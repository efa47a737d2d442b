"""The drawing behind `swaptree.figures`."""
