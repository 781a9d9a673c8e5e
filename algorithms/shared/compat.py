"""Translation, threads, and the differences between QGIS 3.22, 3.40 and 4."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from qgis import utils
from qgis.core import Qgis, QgsCoordinateReferenceSystem, QgsField, QgsProviderRegistry
from qgis.PyQt import QtCore

Result = TypeVar("Result")

#: The QGIS version as one number: 3.22.16 is 32216.
VERSION = Qgis.versionInt()

_FIELD_TYPES = {int: "LongLong", float: "Double", str: "QString", bool: "Bool"}
#: QVariantMap, QVariantList and QStringList, which have these numbers in Qt 5 and 6.
_NESTED_TYPES = (8, 9, 11)
#: Threads start as they are needed, so this is only a limit on the algorithms that run at once.
#: Kept outside the plugin, so that the threads also outlive an upgrade.
_workers = vars(utils).setdefault("lidarchange_workers", ThreadPoolExecutor(256, "lidarchange"))


def tr(text: str) -> str:
    """`text` in the operator's language."""
    return QtCore.QCoreApplication.translate("@default", text)


def draws_copc() -> bool:
    """Whether this QGIS can open a COPC file; 3.22 cannot."""
    return "copc" in QgsProviderRegistry.instance().providerList()


def field(name: str, kind: type) -> QgsField:
    """A field that holds `kind`: int, float, str or bool."""
    if VERSION >= 33800:
        return QgsField(name, getattr(QtCore.QMetaType.Type, _FIELD_TYPES[kind]))
    return QgsField(name, getattr(QtCore.QVariant, _FIELD_TYPES[kind].lstrip("Q")))


def is_nested(column: QgsField) -> bool:
    """Whether a field holds maps or lists."""
    kind = column.type()
    return int(getattr(kind, "value", kind)) in _NESTED_TYPES


def plain(value: Any) -> Any:
    """An attribute value with Qt 5's NULL turned into None."""
    return None if hasattr(value, "isNull") and value.isNull() else value


def wkt_of(crs: QgsCoordinateReferenceSystem) -> str:
    """The CRS as WKT 2, or "" if there is none."""
    if not crs.isValid():
        return ""
    crs = mended(crs)
    if VERSION >= 33600:
        return crs.toWkt(Qgis.CrsWktVariant.Preferred)
    return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED)


def crs_of(wkt: str) -> QgsCoordinateReferenceSystem:
    if not wkt:
        return QgsCoordinateReferenceSystem()
    crs = mended(QgsCoordinateReferenceSystem.fromWkt(wkt))
    # A scratch layer looks its CRS up by this name. That must not first happen in QGIS's thread.
    mended(QgsCoordinateReferenceSystem(crs.authid() or f"WKT:{wkt_of(crs)}"))
    return crs


def mended(crs: QgsCoordinateReferenceSystem) -> QgsCoordinateReferenceSystem:
    """`crs`, looked up again if it has been emptied: see `in_python_thread`."""
    if crs.toWkt() or not crs.authid():
        return crs
    QgsCoordinateReferenceSystem.invalidateCache()
    return QgsCoordinateReferenceSystem(crs.authid())


def in_python_thread(function: Callable[[], Result]) -> Result:
    """Call `function` in a thread of Python's own that never ends, and wait for it.

    Python forgets a thread of QGIS's pool after each task. pyproj 3.7 then frees that thread's
    PROJ context but keeps using it, and the next task in that thread crashes QGIS. And when a
    thread ends, QGIS empties the CRSs that were made in it, even those its cache still hands out.
    """
    if threading.get_ident() == threading.main_thread().ident:
        return function()
    return _workers.submit(function).result()


def in_background(function: Callable[[], Result]) -> Future[Result]:
    """Start `function` in a thread like those of `in_python_thread`, and do not wait."""
    return _workers.submit(function)


class _Courier(QtCore.QObject):
    """Carries functions to the main thread, where it lives."""

    posted = QtCore.pyqtSignal(object)

    @QtCore.pyqtSlot(object)
    def deliver(self, function: Callable[[], None]) -> None:
        function()


_courier = _Courier()
_courier.posted.connect(_courier.deliver)


def on_main_thread(function: Callable[[], object]) -> threading.Event:
    """Have QGIS's main thread call `function`, as all work on the project must be done there.

    Returns at once, with an event that is set when the call is over. From the main thread
    itself the call is made directly.
    """
    done = threading.Event()

    def call() -> None:
        try:
            function()
        finally:
            done.set()

    _courier.posted.emit(call)
    return done
