"""The click commands, in a module for each family. `options` holds the flags that they share.

Each command imports what it needs only when it runs, so that `--help` stays quick. A command's
docstring is its help text, and its first sentence is what the list of commands shows.
"""
