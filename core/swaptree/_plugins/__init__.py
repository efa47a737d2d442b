"""What plugins provide, and how they are found.

`hooks` declares the pluggy hooks and the records that they return. `registry` loads every module
that is named under the entry-point group `swaptree`, the built-in ones too. `options` checks the
options that a user gives an algorithm.
"""
