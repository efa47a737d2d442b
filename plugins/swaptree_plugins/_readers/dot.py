"""Reads Graphviz DOT, by the grammar in Graphviz's description of the language.

lark parses the text, and `_Transformer` turns it into statements as it goes. `_Graph` then carries
those out as Graphviz would: default attributes hold from where they are set to the end of their
subgraph, and an edge to a subgraph is an edge to each of its nodes.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import swaptree
from swaptree import InputError, Reader, Reading

# These limits bound the recursion, and the copying of defaults into every node and edge.
_MAX_DEPTH = 50
_MAX_ATTRIBUTES = 100
_COMMENT = r"//[^\n]*|#[^\n]*|/\*[\s\S]*?\*/"
_QUOTED = r'"(?:[^"\\]|\\[\s\S])*+"'
_GRAMMAR = rf"""
    start: [STRICT] (GRAPH | DIGRAPH) [word] block
    block: "{{" (_statement ";"?)* "}}"
    _statement: setting | defaults | chain
    setting: word "=" word
    defaults: (GRAPH | NODE | EDGE) attributes
    chain: _end (_ARROW _end)* [attributes]
    _end: nodes | subgraph
    nodes: node ("," node)*
    node: word (":" word)~0..2
    subgraph: ("subgraph"i word?)? block
    attributes: ("[" (word "=" word (";" | ",")?)* "]")+
    word: NAME | NUMBER | HTML | QUOTED ("+" QUOTED)*
    STRICT: "strict"i
    DIGRAPH: "digraph"i
    GRAPH: "graph"i
    NODE: "node"i
    EDGE: "edge"i
    _ARROW: "--" | "->"
    NAME: /[A-Za-z_\x80-\U0010ffff][\w\x80-\U0010ffff]*/
    NUMBER: /-?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?(?![\w.])/
    HTML: /<(?:[^<>]|<[^<>]*+>)*+>/
    QUOTED: /"(?:[^"\\]|\\[\s\S])*+"/
    %ignore /\s+/
    %ignore /{_COMMENT.replace("/", "[" + chr(92) + "/]")}/
"""
# These attributes only say how to draw, and are dropped without a note.
_DRAWING = {
    "color",
    "fillcolor",
    "fontcolor",
    "fontname",
    "fontsize",
    "shape",
    "style",
    "penwidth",
    "dir",
    "arrowhead",
    "arrowtail",
    "lp",
    "xlp",
    "width",
    "height",
    "labeldistance",
    "labelangle",
    "labelfontsize",
    "minlen",
    "distortion",
    "arrowsize",
}
# These are in inches and points on the page, and are renamed so as not to be taken for real ones.
_RENAMED = {"len": "len on the page", "pos": "pos on the page"}

Attributes = dict[str, str]
# A name or a value, with the line that it is on.
Word = tuple[str, int]


class _Subgraph(NamedTuple):
    """A block of statements between braces. It may have no name."""

    name: str | None
    statements: list[_Statement]


class _Statement(NamedTuple):
    """One statement of a graph.

    Attributes:
        kind: "graph", "node" or "edge" if it sets the defaults of those, and otherwise "chain".
        groups: In a chain, what stands between its arrows: lists of nodes, and subgraphs. A chain
            of one group has no arrow, and only declares its nodes.
        attributes: The attributes that it gives.
    """

    kind: str
    groups: list[list[Word] | _Subgraph]
    attributes: Attributes


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("dot", "Graphviz DOT", (".dot", ".gv"), _recognises, _read)


def _recognises(text: str) -> bool:
    start = rf'(?i)(?:\s|{_COMMENT})*+(strict\s+)?(di)?graph\b\s*("[^"]*"|[\w.]*)\s*\{{'
    return bool(re.match(start, text[:65536]))


class _Transformer:
    """Makes plain values as the parser goes, so that it keeps no tree of its own.

    lark calls the method that is named for a rule of the grammar, with the parts of that rule.
    """

    def word(self, tokens: list[Any]) -> Word:
        """Return a word's text, without its quotation marks or its HTML tags."""
        first = tokens[0]
        if first.type == "QUOTED":
            text = "".join(token[1:-1] for token in tokens).replace("\\\n", "").replace('\\"', '"')
        elif first.type == "HTML":
            text = re.sub(r"<[^<>]*>", " ", first[1:-1])
        else:
            text = str(first)
        return text.strip(), first.line

    def attributes(self, words: list[Word]) -> Attributes:
        texts = [text for text, _ in words]
        return dict(zip(texts[::2], texts[1::2], strict=True))

    def setting(self, words: list[Word]) -> _Statement:
        return _Statement("graph", [], self.attributes(words))

    def defaults(self, parts: list[Any]) -> _Statement:
        keyword, attributes = parts
        return _Statement(keyword.lower(), [], attributes)

    def chain(self, parts: list[Any]) -> _Statement:
        *groups, attributes = parts
        return _Statement("chain", groups, attributes or {})

    def nodes(self, words: list[Word]) -> list[Word]:
        return words

    def subgraph(self, parts: list[Any]) -> _Subgraph:
        if len(parts) == 1:
            return _Subgraph(None, parts[0])
        (name, _), statements = parts
        return _Subgraph(name, statements)

    def node(self, words: list[Word]) -> Word:
        return words[0]  # Any further words name a port.

    def start(self, parts: list[Any]) -> tuple[bool, bool, list[_Statement]]:
        strict, keyword, _name, statements = parts
        return strict is not None, keyword.type == "DIGRAPH", statements

    def block(self, statements: list[_Statement]) -> list[_Statement]:
        return statements


@functools.cache
def _parser() -> Any:
    import lark

    return lark.Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_Transformer())


@dataclasses.dataclass
class _Scope:
    """What a subgraph keeps for when it is opened again.

    Attributes:
        defaults: The default attributes that it has set itself, by "graph", "node" and "edge".
        members: Its nodes, with those of its own subgraphs, each with its line.
        inner: Its named subgraphs.
    """

    defaults: dict[str, Attributes] = dataclasses.field(default_factory=dict)
    members: dict[str, int] = dataclasses.field(default_factory=dict)
    inner: dict[str, _Scope] = dataclasses.field(default_factory=dict)


class _Graph:
    """The nodes and edges that a file's statements have made so far."""

    def __init__(self, strict: bool, directed: bool) -> None:
        # A strict graph has at most one edge between two nodes.
        self._strict = strict
        self._directed = directed
        # The number of edges that have been stated, with the repeats.
        self._edges = 0
        # Each node's name, attributes and line, by its name.
        self.nodes: dict[str, tuple[str, Attributes, int]] = {}
        # Each edge's ends, attributes and line, by whatever makes two edges the same.
        self.links: dict[Any, tuple[str, str, Attributes, int]] = {}
        # The graph's attribute `crs`. With it, positions are on a map and not on the page.
        self.crs: str | None = None

    def run(
        self, statements: list[_Statement], scope: _Scope, outer: dict[str, Attributes], depth: int
    ) -> None:
        """Carry out the statements of a graph or a subgraph, with the defaults `outer`."""
        if depth > _MAX_DEPTH:
            raise InputError(f"it is nested more than {_MAX_DEPTH} deep")
        defaults = {kind: data | scope.defaults.get(kind, {}) for kind, data in outer.items()}
        for kind, groups, own in statements:
            if kind != "chain":
                defaults[kind] = defaults[kind] | own
                scope.defaults.setdefault(kind, {}).update(own)
                self.crs = defaults["graph"].get("crs", self.crs)
            if max(len(own), len(defaults.get(kind, ()))) > _MAX_ATTRIBUTES:
                raise InputError(f"a statement has more than {_MAX_ATTRIBUTES} attributes")
            members = []
            for group in groups:
                if isinstance(group, _Subgraph):
                    members.append(self._run_subgraph(group, scope, defaults, depth))
                    continue
                members.append(dict(group))
                scope.members.update(group)
                # In a chain with arrows, the attributes belong to the edges.
                self._add_nodes(members[-1], defaults["node"], own if len(groups) == 1 else {})
            for tails, heads in itertools.pairwise(members):
                self._add_edges(tails, heads, defaults["edge"], own)

    def _run_subgraph(
        self, subgraph: _Subgraph, scope: _Scope, defaults: dict[str, Attributes], depth: int
    ) -> dict[str, int]:
        """Carry out a subgraph, and return all its nodes, even those from when it was last open."""
        inner = _Scope()
        if subgraph.name:
            inner = scope.inner.setdefault(subgraph.name, inner)
        known = len(inner.members)
        self.run(subgraph.statements, inner, defaults, depth + 1)
        # The new members are taken from the end, so that reopening a large subgraph stays quick.
        newest_first = itertools.islice(reversed(inner.members.items()), len(inner.members) - known)
        scope.members.update(reversed(list(newest_first)))
        return inner.members

    def _add_nodes(self, lines: dict[str, int], defaults: Attributes, own: Attributes) -> None:
        """Declare nodes. Only one that is new takes the defaults."""
        for name, line in lines.items():
            _, attributes, _ = self.nodes.setdefault(name, (name, dict(defaults), line))
            attributes.update(own)

    def _add_edges(
        self, tails: dict[str, int], heads: dict[str, int], defaults: Attributes, own: Attributes
    ) -> None:
        """Join each tail to each head. An edge that is stated again takes the new attributes.

        An edge is stated again if it has the same ends, and the graph is strict or it has the same
        `key`.
        """
        swaptree.check_size(links=self._edges + len(tails) * len(heads))
        for a, (b, line) in itertools.product(tails, heads.items()):
            self._edges += 1
            ends = (a, b) if self._directed else frozenset((a, b))
            key = None if self._strict else own.get("key", self._edges)
            _, _, attributes, _ = self.links.setdefault((ends, key), (a, b, dict(defaults), line))
            attributes.update(own)


def _without_drawing(data: Attributes) -> Attributes:
    return {_RENAMED.get(key, key): value for key, value in data.items() if key not in _DRAWING}


def _link_attributes(data: Attributes) -> Attributes:
    """Return an edge's attributes. A label such as `18 km` is its length, unless it has one."""
    data = _without_drawing(data)
    stated = any(re.search(r"(?i)(?<!wave)length|dist(?!rict)|^km$", key) for key in data)
    if not stated and re.fullmatch(r"[\d.]+ ?(km|m|mi|k?ft)", data.get("label", "")):
        data["length"] = data.pop("label")
    return data


def _node_attributes(name: str, data: Attributes, on_map: bool) -> Attributes:
    """Return a node's attributes, with Graphviz's escapes in its label resolved."""
    attributes = _without_drawing(data)
    if on_map and "pos" in data:
        attributes["pos"] = attributes.pop(_RENAMED["pos"])
    label = re.sub(r"\\[nlr]", " ", data.get("label", "")).replace("\\N", name)
    return attributes | {"label": " ".join(label.split())}


def _read(text: str) -> Reading:
    """Parse a DOT file, after a quick count of its arrows."""
    import lark

    code = re.sub(f"{_QUOTED}|{_COMMENT}|/\\*[\\s\\S]*", "", text)
    swaptree.check_size(links=len(re.findall(r"-[->](?!-)", code)))
    try:
        strict, directed, statements = _parser().parse(text)
    except lark.UnexpectedInput as error:
        if isinstance(error, lark.UnexpectedToken) and error.token.type == "$END":
            cause = "the file ends too early"
        else:
            rest = text[error.pos_in_stream or 0 :].partition("\n")[0][:30]
            cause = f"it cannot go on with {rest!r}"
        raise InputError(f"line {error.line}: this is not valid DOT: {cause}") from None
    graph = _Graph(strict, directed)
    graph.run(statements, _Scope(), {"graph": {}, "node": {}, "edge": {}}, depth=0)
    nodes = (
        (name, _node_attributes(name, data, on_map=bool(graph.crs)), line)
        for name, data, line in graph.nodes.values()
    )
    links = ((a, b, _link_attributes(data), line) for a, b, data, line in graph.links.values())
    return swaptree.read_graph(nodes, links, crs=graph.crs)
