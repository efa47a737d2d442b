"""Prometheus metrics, read from the controller when they are scraped."""

from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from swaptree._directing.messages import View
from swaptree._errors import SwaptreeError
from swaptree_controller._storing.ledger import Ledger
from swaptree_proto._transport import free_hosts, joined, split


class _Readings(Collector):
    """The metrics. They are collected on the HTTP server's thread, so only snapshots are read."""

    def __init__(self, view: Callable[[], View], ledger: Ledger) -> None:
        self._view = view
        self._ledger = ledger

    def collect(self) -> Iterator[Metric]:
        """Yield the present value of each metric."""
        view = self._view()
        ledger = self._ledger
        yield CounterMetricFamily("swaptree_deliveries", "Pairs stored", ledger.last_delivery)
        yield CounterMetricFamily("swaptree_replans", "Plans made", ledger.last_event)
        for name, summary, value in (
            ("connected_nodes", "Nodes with an agent", len(view.world.attached or ())),
            ("trees", "Trees running", len(view.starts)),
            ("demands", "Demands", len(view.progress)),
            ("planning_seconds", "The time that the last plan took", view.planning_s),
        ):
            yield GaugeMetricFamily(f"swaptree_{name}", summary, value)
        for name, summary in (("rate_hz", "pairs/s"), ("secret_key_rate_hz", "secret bits/s")):
            rates = GaugeMetricFamily(
                f"swaptree_demand_{name}", f"Predicted {summary}", labels=["demand"]
            )
            for demand in view.outlook.values():
                rates.add_metric([demand.id], getattr(demand, name))
            yield rates


def serve_metrics(view: Callable[[], View], ledger: Ledger, address: str) -> str:
    """Serve the metrics on a thread, and return the address with the port that it got."""
    host, port = split(address)
    registry = CollectorRegistry()
    registry.register(_Readings(view, ledger))
    ProcessCollector(registry=registry)
    try:
        server, _ = start_http_server(port, free_hosts(address)[0], registry)
    except OSError as error:
        raise SwaptreeError(f"cannot serve metrics on {address}: {error.strerror}") from None
    return joined(host, server.server_port)
