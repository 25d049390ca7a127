"""Optional dependencies, imported when they are first used."""

from __future__ import annotations

import importlib
import json
from typing import Any


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> Any:
    """Import `module`, or raise an ImportError with the command that installs `extra`."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as cause:
        package = module.partition(".")[0]
        if (cause.name or "").partition(".")[0] != package:
            raise  # the package is there but broken, and its own message says more
        raise MissingExtraError(
            f"this needs {package}, which is not installed. Install it with: "
            f"{install_command(extra)}",
            name=package,
        ) from None


def install_command(extra: str) -> str:
    """A pip command that names where this copy came from, since twinblur is on no index."""
    from importlib import metadata

    try:
        origin = json.loads(metadata.distribution("twinblur").read_text("direct_url.json") or "{}")
    except (metadata.PackageNotFoundError, ValueError):
        origin = {}
    if "url" not in origin:
        return f'pip install ".[{extra}]" (in the twinblur source folder)'
    url = origin["url"]
    if "vcs_info" in origin:
        url = f"{origin['vcs_info']['vcs']}+{url}@{origin['vcs_info']['commit_id']}"
    editable = "--editable " if origin.get("dir_info", {}).get("editable") else ""
    return f'pip install {editable}"twinblur[{extra}] @ {url}"'
