"""Workers as Ray actors. Ray places them, restarts them and carries their messages."""

import asyncio
import logging
import os
import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ...quality.errors import GopwatchError
from ..extras import require_extra
from ..logs import log_to_stderr
from .messages import Batch, Command, Placement, WorkerLost, within
from .worker import Worker

SILENT_AFTER_S = 15  # a worker speaks every second
# Less than the core that a worker may use, so that the nodes left have room for those of a lost one.
_CPUS_RESERVED = 0.25
_NODES_FOR_S = 5.0


class _Actor:
    async def begin(self, cpu_budget: float) -> None:
        log_to_stderr()
        self._worker = Worker(cpu_budget)

    async def obey(self, commands: list[Command]) -> None:
        for command in commands:
            self._worker.obey(command)

    async def collect(self) -> Batch:
        return await self._worker.collect()


class RayCluster:
    def __init__(self, address: str, cpu_budget: float) -> None:
        """Blocks while it connects."""
        os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
        require_extra("cluster", "`cluster`")
        import ray

        self._ray: Any = ray
        self._cpu_budget = cpu_budget
        self._actors: dict[str, Any] = {}
        self._closing = threading.Event()
        try:
            self._ray.init(address, namespace="gopwatch", logging_level=logging.ERROR, log_to_driver=False)
        except (OSError, ValueError, RuntimeError) as error:
            cause = str(error).partition("\n")[0]
            raise GopwatchError(f"cannot join the Ray cluster at {address}: {cause}") from None
        self._nodes: list[dict[str, Any]] = self._ray.nodes()
        threading.Thread(target=self._follow_nodes, name="ray-nodes", daemon=True).start()

    def capacity(self, placement: Placement) -> int:
        """One worker for each core of the nodes that have these labels."""
        fitting = (node for node in self._nodes if node["Alive"] and _has(node["Labels"], placement))
        return max(1, int(sum(node["Resources"].get("CPU", 0) for node in fitting)))

    async def start(self, name: str, placement: Placement) -> "RayLink":
        """Waits until Ray has found the worker a node."""
        if name not in self._actors:
            self._actors[name] = self._ray.remote(
                num_cpus=_CPUS_RESERVED,
                max_restarts=-1,
                scheduling_strategy="SPREAD",
                label_selector=dict(placement),
                runtime_env={"env_vars": {"OPENBLAS_NUM_THREADS": "1"}},
            )(_Actor).remote()
        link = RayLink(self._ray, self._actors[name])
        await link.begin(self._cpu_budget)
        return link

    def close(self) -> None:
        self._closing.set()
        self._ray.shutdown()

    def _follow_nodes(self) -> None:
        while not self._closing.wait(_NODES_FOR_S):
            with suppress(self._ray.exceptions.RayError):
                self._nodes = self._ray.nodes()


class RayLink:
    def __init__(self, ray: Any, actor: Any) -> None:
        self._ray = ray
        self._actor = actor
        self._commands: asyncio.Queue[Command] = asyncio.Queue()
        self._sending: asyncio.Task[None] | None = None
        self._died = False

    async def begin(self, cpu_budget: float) -> None:
        # Retried by Ray, so that it waits through the actor's restart.
        await self._answer(self._actor.begin.options(max_task_retries=-1).remote(cpu_budget))
        self._sending = asyncio.create_task(self._send_in_order())

    def send(self, command: Command) -> None:
        self._commands.put_nowait(command)

    async def receive(self) -> Batch:
        assert self._sending
        if self._sending.done():
            self._sending.result()
        return await within(SILENT_AFTER_S, self._answer(self._actor.collect.remote()))

    async def close(self) -> None:
        if self._sending:
            self._sending.cancel()
            await asyncio.gather(self._sending, return_exceptions=True)
        if not self._died:
            await asyncio.to_thread(self._ray.kill, self._actor, no_restart=False)

    async def _send_in_order(self) -> None:
        """One call at a time, since Ray does not order the calls of an async actor."""
        while True:
            commands = [await self._commands.get()]
            commands += (self._commands.get_nowait() for _ in range(self._commands.qsize()))
            await self._answer(self._actor.obey.remote(commands))

    async def _answer(self, call: Any) -> Any:
        try:
            return await call
        except self._ray.exceptions.RayError as error:
            self._died = isinstance(error, self._ray.exceptions.ActorDiedError)
            raise WorkerLost(f"was lost to the cluster ({type(error).__name__})") from None


def _has(labels: Mapping[str, str], placement: Placement) -> bool:
    return all(labels.get(name) == value for name, value in placement)
