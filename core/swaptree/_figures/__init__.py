"""The drawing behind `swaptree.figures`, with a module for each kind of figure.

Charts use matplotlib's own layout. Maps and trees are laid out here instead, on a sheet whose
coordinates are typographic points, so that shapes can be fitted around text. A place on a sheet is
a complex number, x + iy, which makes shifts and turns short to write. Unnamed numbers in these
modules are sizes and spacings, in points or in inches, and affect only the look.

`canvas` has the `Figure` class and the shared style. Nothing here uses pyplot or global state.
"""
