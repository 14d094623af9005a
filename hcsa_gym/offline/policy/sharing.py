"""Lets threads and processes share a policy: one call at a time, and draws of their own in each process."""

import os
import secrets
import threading
import weakref
from typing import Any

from agents import Agent
from agents.common import seeds_for

_LOCKS: "weakref.WeakSet[Turns]" = weakref.WeakSet()
_HELD: list["Turns"] = []  # during a fork
_REGISTRY = threading.RLock()
_process = secrets.randbits(64)  # unlike a process id, it never recurs


class Turns:
    """A lock that can be copied and pickled, and that no child process inherits half-way through a call."""

    def __init__(self, process: int | None = None) -> None:
        self.lock, self._process = threading.RLock(), _process if process is None else process
        with _REGISTRY:
            _LOCKS.add(self)

    def own_draws(self, agent: Agent) -> None:
        """Call it before drawing. In another process than the last time, the agent's streams start anew."""
        if self._process != _process:
            start_fresh_draws(agent)
            self._process = _process

    def __reduce__(self) -> Any:
        return Turns, (self._process,)


def start_fresh_draws(agent: Agent) -> None:
    """From the system's entropy."""
    agent.random.start(seeds_for(None, None)[0])


def _before_fork() -> None:
    _REGISTRY.acquire()
    _HELD.extend(_LOCKS)
    for turns in _HELD:
        turns.lock.acquire()


def _after_fork() -> None:
    while _HELD:
        _HELD.pop().lock.release()
    _REGISTRY.release()


def _in_child() -> None:
    global _process
    _process = secrets.randbits(64)
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
