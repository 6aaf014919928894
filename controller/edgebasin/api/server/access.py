"""Who may use the API."""

import hmac
from urllib.parse import urlsplit

from flask import Request
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import Forbidden, Unauthorized

from edgebasin.control.settings import is_loopback


def _host_name(authority: str) -> str:
    try:
        return urlsplit(f"//{authority}").hostname or ""
    except ValueError:
        return ""


def check(request: Request, token: str | None, public: bool) -> None:
    """`public` marks the dashboard's own files, which hold no data and so need no token."""
    host = request.headers.get("Host", "")
    # Without a token, a name that an attacker's DNS points at loopback must not be served.
    if not token and not is_loopback(_host_name(host)):
        raise Forbidden("the Host header must be a loopback address, unless the API has a token")
    origin = request.headers.get("Origin")
    if origin is not None and origin not in (f"http://{host}", f"https://{host}"):
        raise Forbidden("pages from other origins may not use this API")
    if public:
        return
    if request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site"):
        raise Forbidden("pages from other origins may not use this API")
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    is_right = hmac.compare_digest(given.strip().encode(errors="replace"), (token or "").encode())
    if token and not (scheme.lower() == "bearer" and is_right):
        raise Unauthorized(
            "this API needs its token: Authorization: Bearer TOKEN (EDGEBASIN_TOKEN for edgebasin)",
            www_authenticate=WWWAuthenticate("bearer"),
        )
