"""The controller's side of the agents' streams.

`fleet` tells each agent what to run and hears what it does. It is driven by the live controller, or
in an emulation by `stepping`.
"""
