"""The daemon's counters in Prometheus's format."""

import itertools
from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from bcid.control.safety import State
from bcid.daemon.loop import Daemon
from bcid.daemon.tally import LATENCY_BUCKETS_S


def _labelled(family: CounterMetricFamily | GaugeMetricFamily, values: Mapping[str, float]) -> Metric:
    for label, value in values.items():
        family.add_metric([label], value)
    return family


class _Counters(Collector):
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon

    def collect(self) -> Iterator[Metric]:
        daemon, tally, workers = self._daemon, self._daemon.tally, self._daemon.fleet.workers
        counter, gauge, take = CounterMetricFamily, GaugeMetricFamily, daemon.take
        yield counter("bcid_samples", "Samples read", tally.samples)
        yield counter("bcid_gaps", "Jumps in the time stamps", tally.gaps)
        yield counter("bcid_gaps_withdrawn", "Jumps that turned out to be jitter", tally.gaps_withdrawn)
        yield counter("bcid_windows", "Windows decided", sum(tally.windows.values()))
        yield counter("bcid_stale_windows", "Windows too old to act on", tally.stale)
        rejected = {quality: count for quality, count in tally.windows.items() if quality != "ok"}
        yield _labelled(counter("bcid_rejected_windows", "Windows that the gate rejected", labels=["reason"]), rejected)
        commands = {"stop": 0} | dict(tally.commands)
        yield _labelled(counter("bcid_commands", "Commands given", labels=["command"]), commands)
        errors = {worker.name: worker.errors for worker in workers}
        yield _labelled(counter("bcid_device_errors", "Failures of a connected device", labels=["actuator"]), errors)
        connected = {worker.name: worker.connected for worker in workers}
        yield _labelled(gauge("bcid_device_connected", "1 while connected", labels=["actuator"]), connected)
        states = {state.value: state is daemon.supervisor.state for state in State}
        yield _labelled(gauge("bcid_state", "1 for the present state", labels=["state"]), states)
        yield gauge("bcid_recording", "1 while recording", bool(take and take.recorder and not take.recorder.alarm))
        buckets = list(zip([*map(str, LATENCY_BUCKETS_S), "+Inf"], itertools.accumulate(tally.latency_counts)))
        yield HistogramMetricFamily(
            "bcid_latency_seconds",
            "From a chunk's arrival to its decision being handed on",
            buckets,
            tally.latency_sum_s,
        )


def render_metrics(daemon: Daemon) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Counters(daemon))
    return generate_latest(registry)
