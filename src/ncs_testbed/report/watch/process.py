"""The page's process during a live run. It joins no DDS domain: it reads the growing bag.

Its argument is the descriptor of the listening socket. News from `Watcher` comes on its input.
"""

import json
import os
import queue
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

_NICENESS = 10
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.5, 4.0
# Reading a long run takes longer, and is then done less often.
_PAUSE_OVER_WORK = 10


def main(descriptor: int) -> None:
    inbox: queue.Queue[dict[str, Any]] = queue.Queue()
    threading.Thread(target=_read_news, args=(inbox,), daemon=True).start()
    from ncs_testbed.files.user_code import admit_same_files
    from ncs_testbed.protocol.description import RunDescription
    from ncs_testbed.recording.native.follower import Follower
    from ncs_testbed.report.watch.page_state import PageState
    from ncs_testbed.report.watch.report_file import ReportFile
    from ncs_testbed.report.watch.server import serving

    os.nice(_NICENESS)
    if "bag" not in (news := inbox.get()):
        return
    admit_same_files(news.get("code", []))
    setup, follower = RunDescription.decode(news["description"]).setup, Follower(Path(news["bag"]))
    state = PageState(setup.name, live=True)
    report: ReportFile | None = None
    has_whole_run = False
    with serving(state, socket.socket(fileno=descriptor)):
        while True:
            began = time.thread_time()
            if "report" in news:
                report = ReportFile(Path(news["report"]), news["stale"])
            if state.is_watched() and not has_whole_run and (recording := follower.so_far()):
                state.record(recording)
                has_whole_run = report is not None
            if "message" in news:
                state.say(news["message"])
            if report and report.was_written():
                state.publish(report.path)
                state.say("The run is over.")
            if "ending" in news:
                break
            pause = max(_SHORTEST_PAUSE, _PAUSE_OVER_WORK * (time.thread_time() - began))
            news = {}
            with suppress(queue.Empty):
                news = inbox.get(timeout=_SHORTEST_PAUSE if report else min(pause, _LONGEST_PAUSE))
        state.end(news["ending"])
        state.wait_until_seen()


def _read_news(inbox: "queue.Queue[dict[str, Any]]") -> None:
    # A reader of its own, since Python cannot exit while a thread holds sys.stdin.
    with open(0, "rb", closefd=False) as lines, suppress(ValueError):
        for line in lines:
            inbox.put(json.loads(line))
    inbox.put({"ending": "The command that started the run is gone."})


if __name__ == "__main__":
    main(int(sys.argv[1]))
