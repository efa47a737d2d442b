"""The built-in readers of network files.

Each format has a module with a `swaptree_readers` hook. Its `_recognises` looks at a file's text,
and its `_read` parses it. Most readers only parse, and hand raw attributes to `read_graph`, which
knows their names and units. `sequence` and `squidasm` translate another simulator's hardware model,
and so make their `Reading` themselves.

The other modules are shared between formats:

- Tables: `headers` recognises a header, `columns` turns the rows under it into a graph, and
  `numerals` parses their numbers.
- Workbooks: `xlsx` and `xls` open the files, `cells` gives each cell's text, and `sheets` decides
  which sheets are about fibre.
- Maps: `features` turns points and lines into a graph, and `placemarks` finds them in KML.
- Containers: `entries` reads JSON and YAML, `xml_events` reads XML, and `archives` opens ZIP files.

Every one of these modules is imported whenever any file is read, so slow libraries are imported
only inside the functions that use them.
"""
