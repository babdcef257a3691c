"""The service's counters as Prometheus metrics. They are gathered only when scraped."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

from dfrc import _kernel
from dfrc.core.errors import InputError, require


class Exporter:
    """Serves /metrics over HTTP until it is closed. `report` unpacks `Server.report`."""

    def __init__(self, host: str, port: int, report: Callable[[], dict[str, Any]]) -> None:
        library = require("prometheus_client", "metrics")
        self._families = require("prometheus_client.core", "metrics")
        self._report = report
        registry = library.CollectorRegistry()
        registry.register(self)
        library.ProcessCollector(registry=registry)
        address = "0.0.0.0" if host == "*" else host.strip("[]")
        try:
            self._server, self._thread = library.start_http_server(port, address, registry)
        except OSError as error:
            raise InputError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from error
        self.url = f"http://{host}:{self._server.server_port}/metrics"

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
        self._thread.join()

    def collect(self) -> Iterator[Any]:
        info = self._report()
        *buckets, total_s = info["histogram"]
        counters = info["counters"]
        counter, gauge = self._families.CounterMetricFamily, self._families.GaugeMetricFamily
        yield counter("dfrc_requests", "Messages received.", counters["requests"])
        yield counter("dfrc_dropped", "Requests whose client was gone.", counters["dropped"])
        for name, label, summary, counts in (
            ("dfrc_answers", "status", "Designs and errors, by status.", counters["by_status"]),
            ("dfrc_errors", "code", "Error replies, by code.", counters["by_error"]),
        ):
            family = counter(name, summary, labels=[label])
            for value, count in counts.items():
                family.add_metric([value], count)
            yield family
        for name, value in info["load"].items():
            yield gauge(f"dfrc_{name}", f"The {name} figure of info's load.", value)
        totals = zip(_kernel.BUCKETS_S, itertools.accumulate(buckets), strict=True)
        yield self._families.HistogramMetricFamily(
            "dfrc_latency_seconds",
            "From a design request's arrival to its reply.",
            [(str(float(edge)).replace("inf", "+Inf"), total) for edge, total in totals],
            total_s,
        )
