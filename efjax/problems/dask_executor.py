"""A Dask cluster as an executor. Dask itself is never imported."""

import contextlib
from collections.abc import Callable
from concurrent import futures
from typing import Any


class DaskExecutor(futures.Executor):
    """Stands in for Dask's own, which fails if a worker leaves while its result is being fetched.

    Args:
        options: Those of `Client.submit`, such as `resources`.
    """

    def __init__(self, client: Any, options: dict[str, Any]) -> None:
        # A pure call could be answered with an earlier one's value.
        self._client, self._options = client, {"pure": False} | options

    @classmethod
    def of(cls, given: Any) -> "DaskExecutor | None":
        """From a Dask client or its executor; `None` for anything else."""
        if hasattr(given, "get_executor"):
            return cls(given, {})
        if type(given).__name__ == "ClientExecutor" and hasattr(given, "_client"):
            return cls(given._client, given._kwargs)
        return given if isinstance(given, cls) else None

    @property
    def workers(self) -> int | None:
        """The threads that the cluster has now, if any."""
        return sum(self._client.nthreads().values()) or None

    def submit(self, call: Callable[..., Any], /, *arguments: Any) -> futures.Future[Any]:  # type: ignore[override]
        remote = self._client.submit(call, *arguments, **self._options)
        local: futures.Future[Any] = futures.Future()

        async def deliver() -> None:
            with contextlib.suppress(futures.InvalidStateError):  # it has been cancelled here
                try:
                    output = await self._client.gather(remote, asynchronous=True)
                except BaseException as error:
                    local.set_exception(error)
                else:
                    local.set_result(output)

        local.add_done_callback(lambda future: future.cancelled() and remote.cancel())
        self._client.loop.add_callback(deliver)
        return local
