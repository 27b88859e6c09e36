"""Reads ArduPilot's parameters from MAVROS's copy of them. It never sets one."""

import time
from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import GetParameters, ListParameters

from coupled_dob.ardupilot.parameters import NAMES, is_complete
from coupled_dob.ros.onboard.runtime import BaseNode

_TICK_S, _RETRY_S = 0.5, 5.0


class ParameterReader:
    """`take` gets them by name on each change, and none after the autopilot was lost.

    MAVROS logs each name that it lacks, so it is first asked which release's names it has.
    """

    def __init__(self, node: BaseNode, take: Callable[[dict[str, float]], None]) -> None:
        self._listing = node.create_client(ListParameters, "mavros/param/list_parameters")
        self._getting = node.create_client(GetParameters, "mavros/param/get_parameters")
        self._take, self._names, self._named = take, list[str](), dict[str, float]()
        self._asked: tuple[Any, Any, float] | None = None  # the client, its future, and when
        node.every(_TICK_S, self._tick)

    def forget(self) -> None:
        self._tell({})

    def _tell(self, named: dict[str, float]) -> None:
        if named != self._named:
            self._named = named
            self._take(named)

    def _tick(self) -> None:
        if self._asked:
            client, answer, asked_at = self._asked
            if answer.done():
                (self._listed if client is self._listing else self._got)(answer.result())
            elif time.monotonic() - asked_at < _RETRY_S:
                return
            client.remove_pending_request(answer)
        client, request = self._listing, ListParameters.Request()
        if self._names:
            client, request = self._getting, GetParameters.Request(names=self._names)
        is_ready = client.service_is_ready()
        self._asked = (client, client.call_async(request), time.monotonic()) if is_ready else None

    def _listed(self, answer: Any) -> None:
        names = dict.fromkeys({*answer.result.names} & {*NAMES}, 0.0)
        self._names = [*names] if is_complete(names) else []

    def _got(self, answer: Any) -> None:
        """MAVROS empties its copy whenever it loads them again. The last ones stand till then."""
        named = {
            name: float(value.double_value or value.integer_value)
            for name, value in zip(self._names, answer.values, strict=False)
            if value.type != ParameterType.PARAMETER_NOT_SET
        }
        if is_complete(named):
            self._tell(named)
        else:
            self._names = []
