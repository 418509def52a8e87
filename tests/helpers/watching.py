"""A watch in a thread, and what it must report for one story of two faults."""

import threading
import time
from contextlib import contextmanager
from functools import cache

import hand_made

from polydiag import Fault, simulate
from polydiag.diagnosis import Events, Notice
from polydiag.files.logs.tables import LogOptions
from polydiag.service.live import Watch

PATIENCE = 180  # seconds; reached only by a test that fails


@cache
def diagnoser():
    return hand_made.diagnoser(false_alarm=1e-9)


@cache
def log():
    faults = {"f_y1": Fault(3, start=100, stop=200), "f_y2": Fault(5, start=400, stop=500)}
    table = simulate(hand_made.plant(), 600, faults=faults)
    return table.assign(time=table["time"].round(1))


def lines(table=None, **options):
    text = (log() if table is None else table).to_csv(index=False, lineterminator="\n", **options)
    return text.splitlines(keepends=True)


def story(reports):
    return [(r.what, r.event.fault, r.time, r.event.start) for r in reports if type(r) is Notice]


def expected(table=None, by=None):
    by = by or diagnoser()
    return story(Events.of(by).add(by.run(log() if table is None else table)))


class Seen(list):
    error = None

    def kinds(self):
        return [report.what if type(report) is Notice else report.kind for report in self]

    def text(self, kind):
        return " ".join(r.text for r in self if getattr(r, "kind", "") == kind)

    def wait_for(self, kind, count=1):
        self.wait_until(lambda: self.kinds().count(kind) >= count)

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            if self.error:
                raise self.error
            assert time.monotonic() < deadline, self
            time.sleep(0.02)

    def wait_for_samples(self, count):
        self.wait_until(lambda: self.watch._grid.due >= count)


@contextmanager
def watching(address, by=None, log_options=None, **options):
    seen, stop = Seen(), threading.Event()
    options = {"wait": 1000.0, "quiet_after": 1000.0} | options  # no test may hang on a clock
    seen.watch = Watch(by or diagnoser(), str(address), LogOptions(**log_options or {}), **options)

    def follow():
        try:
            for report in seen.watch.reports(stop.is_set):
                seen.append(report)
        except Exception as error:
            seen.error = error

    thread = threading.Thread(target=follow)
    thread.start()
    try:
        yield seen
    finally:
        stop.set()
        thread.join()
    if seen.error:
        raise seen.error
