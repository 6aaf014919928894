"""A small client of the REST API, for the command line and the emulation."""

import contextlib
import http.client
import json
import os
import sys
import time
import urllib.error
import urllib.request
from typing import Any
from urllib.parse import quote, urlencode

from edgebasin.control.settings import DEFAULT_API
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.timers import Timers


class Unreachable(EdgebasinError):
    """No controller answered."""


class Refused(EdgebasinError):
    """The controller answered with an error."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def application_path(name: str, part: str = "", **query: str) -> str:
    """The path below /v1 of an application, whatever characters its name has."""
    # Browsers and curl take these for folders. The server ignores spaces around a name.
    segment = quote(f" {name}" if name in (".", "..") else name, safe="")
    return f"/applications/{segment}{part}{'?' * bool(query)}{urlencode(query)}"


class Client:
    """The address and the token default to EDGEBASIN_API and EDGEBASIN_TOKEN."""

    def __init__(
        self, address: str | None = None, token: str | None = None, timeout: float | None = None
    ) -> None:
        address = address or os.environ.get("EDGEBASIN_API") or DEFAULT_API
        address = f"127.0.0.1:{address}" if address.isdigit() else address
        self.url = (address if "://" in address else f"http://{address}").rstrip("/")
        self._token = token or os.environ.get("EDGEBASIN_TOKEN")
        self._timeout = timeout or Timers.from_environment().client_answer
        # A proxy from the environment must not see the token, and cannot reach our loopback.
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(self, path: str) -> Any:
        """The JSON answer to a GET of `path`, which is below /v1."""
        return self.request("GET", path)

    def first_answer(self, path: str, seconds: float) -> Any:
        """As `get`, but wait that long for a controller which may still be starting."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            with contextlib.suppress(Unreachable):
                return self.get(path)
            time.sleep(0.1)
        return self.get(path)

    def print_warnings(self) -> None:
        """Pass on, to standard error, what the controller says that the user should put right."""
        for warning in self.get("/health").get("warnings", ()):
            print(f"edgebasin: warning: {warning}", file=sys.stderr)

    def request(self, method: str, path: str, body: object = None) -> Any:
        """The JSON answer. Raises Refused for an error status, and Unreachable for no answer."""
        headers = {"Content-Type": "application/json"}
        if self._token:
            headers["Authorization"] = f"Bearer {self._token}"
        data = None if body is None else json.dumps(body).encode()
        try:
            request = urllib.request.Request(f"{self.url}/v1{path}", data, headers, method=method)
            with self._opener.open(request, timeout=self._timeout) as response:
                return json.loads(response.read() or "null")
        except urllib.error.HTTPError as error:
            raise Refused(error.code, self._explain(error)) from None
        except (OSError, http.client.HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            raise Unreachable(
                f"no controller answers at {self.url} ({getattr(cause, 'strerror', '') or cause})."
                " Start one with `edgebasin controller`, or give its address with --api"
            ) from None

    def _explain(self, error: urllib.error.HTTPError) -> str:
        try:
            with error:
                return str(json.loads(error.read())["error"]["message"])
        except (OSError, ValueError, KeyError, TypeError):
            return f"{self.url} answered {error.code} {error.reason}; is that Edgebasin?"
