"""An http or https address that stands in for a path, and never shows its credentials."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any, Union
from urllib.parse import quote, unquote, urljoin, urlsplit

from ...errors import InputError

#: With one slash or a backslash too, which is what `pathlib` makes of an address.
_WEB = re.compile(r"\s*(https?):[/\\]+", re.IGNORECASE)
_SCHEME = re.compile(r"\s*([a-z][a-z0-9+.-]+)://", re.IGNORECASE)
#: What may stand in an address as it is. With the percent sign, nothing is escaped twice.
_SAFE = "%/?:@!$&'()*+,;=~[]"
#: A colon before the first / ? or #, and an @ after it. "ann:12/3@host" would otherwise pass for
#: the server "ann", its port 12 and a path, which is shown. An IPv6 address's colons do not count.
_CUT_PASSWORD = re.compile(r"\w+://(?!\[[^/?#\]]*\][/?#])[^/?#:]*:[^/?#]*[/?#][^@]*@")
_INVALID = (
    "A web address is not valid. Check it; in a password, write / ? # and @ as %2F %3F %23 and %40."
)


@dataclass(frozen=True)
class Url:
    """As text, as a path and in a traceback, it is only `origin` and `path`."""

    origin: str  #: scheme://host[:port]
    path: str
    login: str = field(default="", repr=False)  #: user:password
    query: str = field(default="", repr=False)  #: which may be a signature
    #: What the server first said of each file, shared with the addresses derived from this one.
    versions: dict[Any, Any] = field(default_factory=dict, compare=False, repr=False)

    @staticmethod
    def parse(text: str) -> Url:
        """An address that the operator gave."""
        text = _WEB.sub(r"\1://", text.strip(), count=1)
        if _CUT_PASSWORD.match(text):
            raise InputError(f"{_INVALID} Write any @ after the server's name as %40 too.")
        return Url._split(text)

    @staticmethod
    def _split(text: str) -> Url:
        try:
            parts = urlsplit(text)
            login, _, host = parts.netloc.rpartition("@")
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
                raise ValueError
            origin = f"{parts.scheme}://{host.lower().encode('idna').decode()}"
            path, query = (quote(each, _SAFE) for each in (parts.path or "/", parts.query))
        except ValueError:
            raise InputError(_INVALID) from None
        return Url(origin, path, unquote(login), query)

    def __str__(self) -> str:
        return self.origin + self.path

    def __fspath__(self) -> str:
        return str(self)

    def __truediv__(self, name: str) -> Url:
        return replace(self, path=f"{self.path.rstrip('/')}/{quote(name)}")

    @property
    def parent(self) -> Url:
        return replace(self, path=self.path.rpartition("/")[0] or "/")

    @property
    def name(self) -> str:
        return re.sub(r'[\0-\x1f\\/:*?"<>|]', "_", unquote(PurePosixPath(self.path).name))

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    def linked(self, link: str) -> Url:
        """Where a link in this file leads. Only the same server gets this one's credentials."""
        link = link.strip()
        is_local = link.startswith(("\\", "/vsi")) or urlsplit(link).scheme not in (
            "",
            "http",
            "https",
        )
        if is_local:
            raise InputError(
                f"{self} lists a file that is not on a web server, and an index from the web may "
                "not point at local files. Ask its publisher to correct it."
            )
        found = replace(
            Url._split(urljoin(str(self), link.replace("\\", "/"))), versions=self.versions
        )
        if found.origin != self.origin:
            return found
        return replace(found, login=found.login or self.login, query=found.query or self.query)


Location = Union[Path, Url]


def is_url(given: Any) -> bool:
    """Whether text or a path has a scheme, and so is no local file."""
    if not isinstance(given, (str, os.PathLike)):
        return False
    return bool(_WEB.match(str(given)) or _SCHEME.match(str(given)))


def located(given: str | os.PathLike[str]) -> Location:
    """The path, or the `Url` if it is a web address."""
    if isinstance(given, Url):
        return given
    text = os.fspath(given)
    if _WEB.match(text):
        return Url.parse(text if isinstance(given, str) else text.replace("\\", "/"))
    if scheme := _SCHEME.match(text):
        raise InputError(
            f"An address that starts with {scheme[1]}:// cannot be read. Give its http or https "
            "address, or download the file."
        )
    return Path(given)
