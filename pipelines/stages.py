"""A graph of stages, in which those that do not need each other run at once."""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

Work = Callable[..., Any]


class StageRunner:
    """`needs` maps each stage to those whose outputs it takes, and lists them first."""

    def __init__(self, needs: Mapping[str, Sequence[str]]) -> None:
        self._needs = needs
        self._workers: dict[str, ThreadPoolExecutor] = {}

    def run(
        self, works: Mapping[str, Work], placement: Mapping[str, str], stages_ms: dict[str, float]
    ) -> dict[str, Any]:
        """Each stage's output. A GPU gets one thread, as its libraries keep state; OpenCV's calls free the others."""
        futures: dict[str, Future[Any]] = {}

        def run_stage(stage: str) -> Any:
            given = [futures[name].result() for name in self._needs[stage]]
            start_s = time.perf_counter()
            output = works[stage](*given)
            stages_ms[stage] = (time.perf_counter() - start_s) * 1000
            return output

        for stage in self._needs:
            unit = "cpu" if placement.get(stage, "cpu") == "cpu" else "other"
            if unit not in self._workers:
                self._workers[unit] = ThreadPoolExecutor(len(self._needs) if unit == "cpu" else 1, unit)
            futures[stage] = self._workers[unit].submit(run_stage, stage)
        return {stage: future.result() for stage, future in futures.items()}

    def close(self) -> None:
        for worker in self._workers.values():
            worker.shutdown()
