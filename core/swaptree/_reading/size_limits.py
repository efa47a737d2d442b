"""The limits on the size of input, which turn a hopeless file into a prompt error.

They are far above real use, and docs/scenarios.md states them.
"""

from swaptree._errors import InputError

MAX_FILE_BYTES = 64 * 2**20
MAX_NODES = 100_000
MAX_LINKS = 500_000
MAX_REPEATERS = 100_000
MAX_DEMANDS = 10_000
MAX_NAME = 200
MAX_NESTING = 50


def check_limit(count: float, limit: int, what: str) -> None:
    """Raise an `InputError` if there are more than `limit` of the things that `what` names."""
    if count > limit:
        raise InputError(f"{count:,.0f} {what} are more than the limit of {limit:,}")


def check_size(*, nodes: int = 0, links: int = 0) -> None:
    """Refuse a network that has more nodes or links than swaptree reads.

    A reader plugin can call this with a quick count, before it spends time on parsing.

    Args:
        nodes: The number of nodes, or an estimate that is not too high. The limit is 100,000.
        links: The number of links, or such an estimate. The limit is 500,000.

    Raises:
        InputError: If either number is above its limit.
    """
    check_limit(nodes, MAX_NODES, "nodes")
    check_limit(links, MAX_LINKS, "links")
