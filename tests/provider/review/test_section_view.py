"""The axes of the cross-section."""

import pytest
from qgis.PyQt.QtGui import QImage

from lidarchange.core.review.section import Section


@pytest.mark.parametrize("label", ["12.5", "1234.5", "4321.05", "-412.55"])
def test_the_labels_of_heights_fit_their_margin(project, monkeypatch, label):
    from lidarchange.provider.review import drawing, section_view

    view, room = section_view.SectionView(), {}
    view.resize(400, 300)
    monkeypatch.setattr(
        section_view, "write", lambda _, box, text, *style: room.update({text: box.width()})
    )
    heights = float(label) - 0.11, float(label) + 0.11
    image = QImage(view.size(), QImage.Format.Format_RGB32)

    with drawing.painting(image) as painter:
        view._axes(painter, view.plot(), Section(None, (0, 20), heights, 1, [], []))

    assert view.fontMetrics().horizontalAdvance(label) <= room[label]
