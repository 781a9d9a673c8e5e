"""QGIS's proxy settings, for the surveys that core reads from the web."""

from __future__ import annotations

from urllib.parse import quote

from qgis.core import QgsNetworkAccessManager, QgsSettings

from ...core.io.remote.request import Proxy, network

#: By QGIS's names. With its "DefaultProxy" the system's settings apply, as they do in core.
_SCHEMES = {
    "HttpProxy": "http",
    "HttpCachingProxy": "http",
    "Socks5Proxy": "socks5",
    "FtpCachingProxy": "ftp",
}


def hand_down_proxy() -> None:
    """Call it in the main thread, before a job."""
    settings = QgsSettings()
    kind, host, port, user, password, stored_login = (
        str(settings.value(f"proxy/{key}", "") or "")
        for key in ("proxyType", "proxyHost", "proxyPort", "proxyUser", "proxyPassword", "authcfg")
    )
    if not (settings.value("proxy/proxyEnabled", False, bool) and kind in _SCHEMES and host):
        network.proxy = None
        return
    if stored_login:  # which QGIS has already taken from its authentication database
        own = QgsNetworkAccessManager.instance().fallbackProxy()
        user, password = own.user(), own.password()
    login = f"{quote(user, '')}:{quote(password, '')}@" if user else ""
    listed = settings.value("proxy/noProxyUrls", []) or []
    excluded = tuple(filter(None, [listed] if isinstance(listed, str) else listed))
    network.proxy = Proxy(f"{_SCHEMES[kind]}://{login}{host}:{port or 80}", excluded)
