"""The built-in physics back ends.

`bell` tracks Bell-diagonal states as three numbers. `density` has density matrices, on the gates of
QuTiP or NetSquid. `backends` declares those two, and `remote` runs either in another interpreter.
"""
