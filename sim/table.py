"""The deadline policy on a recorded table, beside its baselines. The policy never sees the table."""

import itertools
import math
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import msgspec

from wattpace.client import Client
from wattpace.daemon.config import ClockRange, ClockRanges, Config, Limits
from wattpace.mode import Mode
from wattpace.pipelines.runner import Record
from wattpace.profiles.store import ProfileStore
from wattpace.sim.bench import Bench
from wattpace.sim.runs import Run
from wattpace.sim.table_board import TableBoard

ORACLE_MARGIN = 0.95
SETTLED_FROM = 0.6  # Of the run.
EVERY_CLOCK = Config(memory_clock=True, clocks=ClockRanges(emc=ClockRange(min_hz=1)))


@dataclass
class Experiment:
    board: TableBoard
    deadline_ms: float
    duration_s: float
    period_ms: float
    seed: int = 0
    jitter: float = 0.02
    loads: dict[float, float] = field(default_factory=dict)
    """From each of these times on, every frame has so many times the table's work."""
    config: Config = EVERY_CLOCK
    store: ProfileStore | None = None

    def runs(self) -> Iterator[tuple[str, Run]]:
        top = self._bench().actuator.hold.rates_hz
        fastest = Mode({domain: rates[-1] for domain, rates in top.items()})
        yield "fastest", self._fixed(lambda load: fastest)
        yield "stock", self._fixed(lambda load: Mode())
        oracles = {load: self.oracle(load) for load in (1, *self.loads.values())}
        yield "oracle", self._fixed(oracles.__getitem__)
        yield "deadline", self.supervised()

    def supervised(self) -> Run:
        bench = self._bench(self.store)
        client = bench.client("table", deadline_ms=self.deadline_ms, period_ms=self.period_ms)
        return self.drive(bench, lambda load: client)

    def oracle(self, load: float = 1) -> Mode:
        """The cheapest row with 5% of the deadline to spare, or else the quickest."""
        allowed = self._bench().actuator.hold.rates_hz  # A clock that is left alone counts at its highest.
        choices = [allowed.get(domain, rates[-1:]) for domain, rates in self.board.axes.items()]
        keys = [key for key in itertools.product(*choices) if key in self.board.rows] or [tuple(map(max, choices))]
        modes = [Mode(dict(zip(self.board.axes, key, strict=True))) for key in keys]
        latency_ms = [self.board.cost(mode.clocks_hz, {}).latency_ms * load for mode in modes]
        bound_ms = max(ORACLE_MARGIN * self.deadline_ms, min(latency_ms))
        return min(
            (mode for mode, each_ms in zip(modes, latency_ms, strict=True) if each_ms <= bound_ms),
            key=lambda mode: self.mean_power_w(mode, load),
        )

    def mean_power_w(self, mode: Mode, load: float = 1) -> float:
        cost = self.board.cost(mode.clocks_hz, {})
        return cost.idle_w + (cost.busy_w - cost.idle_w) * min(1, cost.latency_ms * load / self.period_ms)

    def drive(self, bench: Bench, client_for: Callable[[float], Client]) -> Run:
        """A frame starts every period, or when the one before it ends."""
        run, machine, period_s = Run(), bench.machine, self.period_ms / 1000
        client = client_for(self._load(0))
        start_s = 0.05  # So that every run starts with its first clocks in force.
        bench.idle(start_s)
        start_j, settled = machine.energy_j, None
        for frame in range(max(1, math.floor(self.duration_s / period_s + 1e-9))):
            bench.idle(start_s + frame * period_s)
            if (t_s := bench.now_s - start_s) >= self.duration_s:
                break
            if settled is None and t_s >= SETTLED_FROM * self.duration_s:
                settled = bench.now_s, machine.energy_j
            client = client_for(load := self._load(t_s))
            mode, latency_ms = client.mode, bench.work({}, load)
            client.step(latency_ms)
            run.records.append(Record(frame, round(t_s, 6), mode, round(latency_ms, 4)))
            run.power_w.append(bench.sampler.reading.power_w)
        bench.idle(start_s + max(self.duration_s, period_s))
        client.close()
        run.energy_j = machine.energy_j - start_j
        since_s, since_j = settled or (start_s, start_j)
        run.quality["miss_rate"] = statistics.fmean(record.latency_ms > self.deadline_ms for record in run.records)
        run.quality["settled_power_w"] = (machine.energy_j - since_j) / (bench.now_s - since_s)
        return run

    def _load(self, t_s: float) -> float:
        return self.loads.get(max((when_s for when_s in self.loads if when_s <= t_s), default=-1), 1)

    def _bench(self, store: ProfileStore | None = None) -> Bench:
        spec = self.board.spec()
        return Bench(spec, seed=self.seed, jitter=self.jitter, workload=self.board, config=self.config, store=store)

    def _fixed(self, mode_for: Callable[[float], Mode]) -> Run:
        bench = replace(self, config=msgspec.structs.replace(self.config, limits=Limits()))._bench()
        managed = bench.actuator.hold.rates_hz
        held: dict[float, Client] = {}

        def client_for(load: float) -> Client:
            if load not in held:
                # A long period, or a late frame would count as silence and raise a baseline's clocks.
                clocks_hz = {key: rate_hz for key, rate_hz in mode_for(load).clocks_hz.items() if key in managed}
                new = bench.fixed_client(Mode(clocks_hz), period_ms=3_600_000)
                for old in held.values():
                    old.close()
                held.clear()
                held[load] = new
            return held[load]

        run = self.drive(bench, client_for)
        run.mode = mode_for(1)
        return run
