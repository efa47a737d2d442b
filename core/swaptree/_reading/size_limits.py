"""The stated limits on input. All are far above real use."""

from swaptree._errors import InputError

MAX_FILE_BYTES = 64 * 2**20
MAX_NODES = 100_000
MAX_LINKS = 500_000
MAX_REPEATERS = 100_000
MAX_DEMANDS = 10_000
MAX_NAME = 200
MAX_NESTING = 50


def check_limit(count: float, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{count:,.0f} {what} are more than the limit of {limit:,}")


def check_size(*, nodes: int = 0, links: int = 0) -> None:
    """Raise `InputError` past the limits. A reader calls it with a quick count, before parsing."""
    check_limit(nodes, MAX_NODES, "nodes")
    check_limit(links, MAX_LINKS, "links")
