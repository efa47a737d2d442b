"""The residual network: nodes and links, with the attempts and memories that are still free.

An algorithm is handed a `Network`, builds trees on it, and subtracts them to get the next one.
`check` decides whether a tree is well formed, fits, and keeps the limits. Whatever depends on a
tree's protocol is asked of that protocol's rules, in `_protocols`.
"""
