"""The physics back ends."""
