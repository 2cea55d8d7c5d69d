"""The daemon's counters in Prometheus's format."""

import itertools
from collections.abc import Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from bcid.daemon.snapshot import LATENCY_BUCKETS_S, Snapshot
from bcid.engine.safety import State


def _labelled(family: CounterMetricFamily | GaugeMetricFamily, values: Mapping[str, float]) -> Metric:
    for label, value in values.items():
        family.add_metric([label], value)
    return family


class Metrics(Collector):
    """The metrics of one snapshot."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def collect(self) -> Iterator[Metric]:
        snapshot = self._snapshot
        counters = self._snapshot.counters
        workers = self._snapshot.fleet.workers
        counter = CounterMetricFamily
        gauge = GaugeMetricFamily
        segment = snapshot.segment
        yield counter("bcid_samples", "Samples read", counters.samples)
        yield counter("bcid_gaps", "Jumps in the time stamps", counters.gaps)
        yield counter("bcid_gaps_withdrawn", "Jumps that turned out to be jitter", counters.gaps_withdrawn)
        yield counter("bcid_windows", "Windows decided", sum(counters.windows.values()))
        yield counter("bcid_stale_windows", "Windows too old to act on", counters.stale)
        rejected = {quality: count for quality, count in counters.windows.items() if quality != "ok"}
        yield _labelled(counter("bcid_rejected_windows", "Windows that the gate rejected", labels=["reason"]), rejected)
        commands = {"stop": 0} | dict(counters.commands)
        yield _labelled(counter("bcid_commands", "Commands given", labels=["command"]), commands)
        errors = {worker.name: worker.errors for worker in workers}
        yield _labelled(counter("bcid_device_errors", "Failures of a connected device", labels=["actuator"]), errors)
        connected = {worker.name: worker.connected for worker in workers}
        yield _labelled(gauge("bcid_device_connected", "1 while connected", labels=["actuator"]), connected)
        states = {state.value: state is snapshot.state for state in State}
        yield _labelled(gauge("bcid_state", "1 for the present state", labels=["state"]), states)
        recording = bool(segment and segment.recorder and not segment.recorder.alarm)
        yield gauge("bcid_recording", "1 while recording", recording)
        upper_bounds = [*map(str, LATENCY_BUCKETS_S), "+Inf"]
        buckets = list(zip(upper_bounds, itertools.accumulate(counters.latency_counts)))
        meaning = "From a chunk's arrival to its decision being handed on"
        yield HistogramMetricFamily("bcid_latency_seconds", meaning, buckets, counters.latency_sum_s)
