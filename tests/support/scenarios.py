"""Scenarios for tests, fixed and random."""

import itertools
import random
from pathlib import Path

from hypothesis import strategies as st

import swaptree

ROOT = Path(__file__).parents[2]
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
