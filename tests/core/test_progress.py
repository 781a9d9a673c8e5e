import pickle
import threading
import time

import pytest

from lidarchange.core import parallel
from lidarchange.core.progress import Progress

SHARES = {
    "part": lambda progress: progress.part(0, 1),
    "still": Progress.still,
    "holding_warnings": Progress.holding_warnings,
}


@pytest.mark.parametrize("share", SHARES)
def test_the_listener_is_called_by_one_thread_at_a_time(share):
    inside, crowds, together = [], [], threading.Barrier(2)

    def listen(event):
        inside.append(event)
        time.sleep(0.002)
        crowds.append(len(inside))
        inside.remove(event)

    def speak(side):
        own = SHARES[share](progress)
        together.wait(10)
        for k in range(5):
            own.info(f"{side} {k}")
            own.update(k / 5)

    progress = Progress(listen)
    with parallel.threads(2):
        parallel.run(speak, (0, 1), progress)

    assert len(crowds) >= 20 and max(crowds) == 1


def test_a_listener_may_speak_itself():
    heard = []

    def listen(event):
        heard.append(event.text)
        if event.kind == "warning":
            progress.info("noted")

    progress = Progress(listen)
    progress.warn("careful")
    progress.warn("careful")

    assert heard == ["careful", "noted"]


def test_a_progress_can_be_sent_to_another_process():
    sent = Progress(start=0.25, warnings=["old"])

    copy = pickle.loads(pickle.dumps(sent))

    assert copy == sent
    copy.warn("new")
    assert copy.warnings == ["old", "new"]
