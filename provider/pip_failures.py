"""Why pip failed, read from its messages, and what the operator can do about it."""

from __future__ import annotations

import re

from ..algorithms.shared import tr
from .installation import System

#: pip's words for each cause, and its remedy. The first that is found counts: when pip reaches no
#: server, it also says that no release matches.
_CAUSES = {
    "No module named pip": tr(
        "QGIS's Python has no pip. Install it (on Debian and Ubuntu: sudo apt install "
        "python3-pip), then press Install again."
    ),
    "No space left on device|WinError 112|Disk quota exceeded": tr(
        "The disk is full. Free 1 GB on that of your QGIS profile and temporary folder."
    ),
    "Permission denied|PermissionError|WinError (5|32)\\b|Read-only file system": tr(
        "A file in your QGIS profile is in use or read-only. Close every QGIS, and run the "
        "command below in a terminal."
    ),
    "CERTIFICATE_VERIFY_FAILED": tr(
        "The server's certificate is not trusted, as happens behind a firewall that inspects "
        "traffic. Ask your administrator for its certificate file, and set PIP_CERT to that."
    ),
    "ssl module in Python is not available": tr(
        "QGIS's Python cannot make secure connections. Run the command below in a terminal."
    ),
    "ProxyError": tr("The proxy refused or did not answer. Check HTTPS_PROXY."),
    "NewConnectionError|NameResolutionError|TimeoutError|ConnectionResetError|IncompleteRead": tr(
        "The server could not be reached. Check the internet connection, and behind a proxy set "
        "HTTPS_PROXY. Then press Install again."
    ),
    "ResolutionImpossible|No matching distribution|requires a different Python": tr(
        "pip found no release of the libraries for {system}. Use another version of QGIS, or the "
        "lidarchange command, which needs none."
    ),
}
#: A failed request with tries to spare. If they all fail, the last says "total=0".
_RETRIED = re.compile(r"Retrying \(Retry\(total=[1-9]")


def explain(output: str, system: System) -> str:
    """The cause and the remedy where they are known, and always pip's own words."""
    lines = [line.strip() for line in output.splitlines() if line.strip()]
    lines = [line for line in lines if not _RETRIED.search(line)] or lines
    for words, remedy in _CAUSES.items():
        if quotes := [line for line in lines if re.search(words, line)]:
            cause = remedy.format(system=system)
            break
    else:
        quotes = [line for line in lines if line.lower().startswith("error")] or lines[-1:]
        cause = ""
    failed = f"{tr('The installation failed.')} {cause}".strip()
    return f"{failed}\n\n{tr('pip said:')} {quotes[0]}" if quotes else failed
