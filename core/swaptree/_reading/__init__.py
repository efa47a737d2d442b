"""Turns bytes into documents, and other people's graphs and maps into nodes and links.

There are two ways through this package, and both start in `text`, which decodes a file's bytes.

swaptree's own files are parsed by `documents`, which keeps every value as text. `validation` then
gives each value its type and range, using the records in `specs`. It converts units with `units`,
and suggests a parameter for a misspelt one with `spelling`.

A foreign network file is parsed by a reader plugin, which hands its nodes and links, with their
raw attributes, to `graphs.read_graph`. That function takes these steps:

1. `inventories` sets aside the links that carry no light.
2. `attributes` works out which parameter each attribute gives, and in which unit. `losses` adds
   up the parts and the directions of a surveyed loss.
3. `missing_units` finds a unit for lengths and positions that have none, or refuses to guess.
4. `inventories` merges the rows that measure the same span.
5. If the links are drawn on a map, `routes` measures them, and `pieces` joins the routes that do
   not name their ends. These modules import numpy and Shapely, so they are loaded only then.

Whatever is guessed or left out on the way becomes a note for the user. `plausibility` adds notes
on any network, from whatever format, that real fibre could not make.
"""
