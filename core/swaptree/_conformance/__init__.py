"""The checks behind `swaptree.testing`."""
