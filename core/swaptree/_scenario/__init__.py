"""Turns a scenario file, a dictionary or a graph into a checked `Scenario`.

`loading.load` takes these steps, and each has a module of its own:

1. `sources` opens the file. A reader plugin may claim it as a network file. Otherwise
   `recognition` parses it as a scenario, or says what else it seems to be.
2. The user's overrides are applied, and the document is validated against `schema`.
3. The network that the document names is read by `sources` or made by `generators`.
4. `layout` merges that network with the scenario's own nodes and links, fills in missing lengths
   and inserts repeaters. The result is a `Layout`: plain dictionaries of parameters, as given.
5. `scenario.build` makes the immutable `Scenario`. It replaces passive nodes by the links that
   pass through them (`splicing`), computes each link's success and fidelity (`hardware`), and
   checks the demands, the events and the user's own trees (`fixed_trees`).
6. `warnings` adds notes on parameters that will not do what their user expects.

`effective_hardware` works backwards from a `Layout`, to show which values apply and why.
"""
