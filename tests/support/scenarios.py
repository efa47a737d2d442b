"""Scenarios for tests, fixed and random."""

import itertools
import json
import random
from pathlib import Path

from hypothesis import strategies as st

import swaptree
from swaptree._model.tree import vertices

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"  # Other people's data files, which may be missing.
REFERENCE = ROOT / "reference"
RESTENA = "topohub:topozoo/Restena"


def chain(links, **sections):
    return swaptree.load({"network": {"chain": {"links": links}}, **sections})


def waxman(seed, demands=10, **settings):
    return swaptree.load({"network": {"waxman": {"seed": seed, "demands": demands, **settings}}})


def links(text, **figures):
    """Links from words such as "A-B:10", where the number is the length."""
    words = (word.replace(":", "-").split("-") for word in text.split())
    return [{"a": a, "b": b, "length_km": float(km), **figures} for a, b, km in words]


def demand(source, destination, **settings):
    return {"source": source, "destination": destination, **settings}


def diamond(**sections):
    """S reaches T quickly through A, and slowly through B. One tree fills S."""
    return {
        "nodes": [{"name": "S", "memories": 1}],
        "links": links("S-A:5 A-T:5 S-B:15 B-T:15"),
        "demands": [demand("S", "T")],
        **sections,
    }


def random_document(rng, most_nodes=7, demands=1):
    """A small network with unequal nodes, under limits that often bind."""
    names = [f"n{index}" for index in range(rng.randint(3, most_nodes))]
    chords = [pair for pair in itertools.combinations(names, 2) if rng.random() < 0.25]
    return {
        "nodes": [
            {
                "name": name,
                "attempt_time_s": rng.choice([10e-6, 50e-6, 50e-6, 300e-6]) * rng.uniform(0.7, 1.3),
                "memories": rng.choice([1, 2, 2, 3, 5, 16, 16, 16, 16, 16]),
            }
            for name in names
        ],
        "links": [
            *(
                {"a": a, "b": b, "length_km": rng.uniform(0, 45)}
                for a, b in itertools.pairwise(names)
            ),
            *({"a": a, "b": b, "length_km": rng.uniform(20, 110)} for a, b in chords),
        ],
        "hardware": {
            "swap_success": rng.choice([0.3, 0.4, 0.7, 1]),
            "classical_latency_s": rng.choice([0, 1e-4, 5e-3]),
        },
        "limits": {
            "max_links": rng.choice([2, 3, 4, 64, 64, 64]),
            "max_age_s": rng.choice([2, 2, 10 ** rng.uniform(-2, 0)]),
        },
        "demands": [demand(names[0], names[-1])]
        + [demand(*rng.sample(names, 2)) for _ in range(demands - 1)],
    }


def documents(**settings):
    seeded = st.integers(0, 2**32).map(random.Random)
    return seeded.map(lambda rng: random_document(rng, **settings))


def reference(name):
    """The contents of a JSON file of reference cases."""
    return json.loads((REFERENCE / name).read_text())


def _random_depths(rng, count):
    if count == 1:
        return [0]
    left = rng.randint(1, count - 1)
    return [d + 1 for d in _random_depths(rng, left) + _random_depths(rng, count - left)]


def random_design(rng, protocol, most_links=5):
    """A chain with one fixed tree that uses whatever its protocol allows."""
    count = rng.randint(1, most_links)
    names, size = [f"n{i}" for i in range(count + 1)], 2 * count - 1
    tree, depths = {"path": names, "protocol": protocol}, _random_depths(rng, count)
    if protocol != "asap":
        cutoffs_s = [rng.choice([None, 10 ** rng.uniform(-3, -1.7)]) for _ in range(size)]
        tree |= {"leaf_depths": depths, "cutoffs_s": cutoffs_s}
    if protocol in ("waiting", "pipelined"):
        tree["order"] = rng.choice(["oldest", "newest"])
    if protocol == "pipelined":
        buffers = [rng.randint(1, 5) for _ in range(size)]
        rounds = [rng.choice([[], [], [], [], [2], [5], [4, 3]]) for _ in range(size)]
        leaves = (i for i, vertex in enumerate(vertices(tuple(depths))) if vertex.left < 0)
        lanes = [rng.randint(1, (*rounds[i], buffers[i])[0]) for i in leaves]
        tree |= {"buffers": buffers[1:], "rounds": rounds, "lanes": lanes}
    return {
        "nodes": [
            {
                "name": name,
                "depolarizing_rate_hz": rng.uniform(0, 2),
                "dephasing_rate_hz": rng.random(),
            }
            for name in names
        ],
        "links": [
            {"a": a, "b": b, "length_km": rng.uniform(1, 60), "success": rng.uniform(0.15, 1)}
            | {"trips": rng.choice([1, 2]), "handshake_trips": rng.choice([0, 2])}
            for a, b in itertools.pairwise(names)
        ],
        "hardware": {
            **({"light_speed_km_s": 2e5} if rng.random() < 0.85 else {}),
            "memories": 100,
            "attempt_time_s": 1e-4,
            "link_fidelity": 0.9,
            "swap_success": rng.choice([0.7, 1]),
            "swap_depolarizing": rng.choice([0, 0.02]),
            **dict.fromkeys(("swap_time_s", "classical_latency_s"), rng.choice([0, 1e-4])),
        },
        "limits": {"max_age_s": rng.choice([0.02, 2]), "min_rate_hz": 0},
        "demands": [demand(names[0], names[-1], max_rate_hz=rng.choice([None, None, 20]))],
        "trees": [tree],
    }


def with_optics(rng, document):
    """The same design on a laboratory's hardware. Its dark counts can herald most pairs."""
    for node in document["nodes"]:
        node["double_excitation"] = rng.choice([0, 0.05])
        node |= rng.choice([{}, {"attempts_to_dephase": 500, "preparation_s": 1e-4}])
        node |= rng.choice([{}, {"emitters": rng.randint(1, 3)}])
    for link in document["links"]:
        link["link_type"] = rng.choice(["midpoint", "barrett-kok", "single-click", "single-click"])
        link |= {"visibility": rng.uniform(0.7, 1), "dark_count": rng.choice([0, 1e-4, 0.1])}
        link["midpoint_km"] = rng.random() * link["length_km"]
    (tree,) = document["trees"]
    tree["bright_states"] = [rng.choice([None, 0.05, [0.3, 0.02]]) for _ in document["links"]]
    document["demands"][0]["measure"] = not any(tree.get("rounds", ())) and rng.random() < 0.5
    for node in document["nodes"]:
        node["readout_error"] = rng.choice([0, 0.03])
        node |= rng.choice(
            [{}, {"dephasing_exponent": rng.choice([0.7, 2]), "dephasing_rate_hz": 40}]
        )
    return document


def designs(protocol, **settings):
    def design(rng):
        document = random_design(rng, protocol, **settings)
        return with_optics(rng, document) if rng.random() < 0.5 else document

    return st.integers(0, 2**32).map(random.Random).map(design)
