"""The local pool ends in silence, whichever of its threads is the slowest."""

import subprocess
import sys

import pytest

# As on a busy machine: the thread that feeds the workers ends late, and is held up
# between removing a semaphore and reporting that it did.
LATE_FEEDER = """
import sys, threading, time
import loky.backend.queues, loky.backend.synchronize
from hclimits._utils.workers import run_tasks

Queue, semaphores = loky.backend.queues.Queue, sys.modules["loky.backend.synchronize"]
feed, unlink = Queue._feed, semaphores.sem_unlink

def feed_and_linger(*arguments):
    feed(*arguments)
    time.sleep(0.1)

def unlink_and_linger(name):
    unlink(name)
    if threading.current_thread().daemon:
        time.sleep(0.2)

Queue._feed, semaphores.sem_unlink = staticmethod(feed_and_linger), unlink_and_linger
print(sorted(run_tasks(abs, [-1, -2], 2, None)))
time.sleep(0.15)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="its semaphores have no names to remove")
def test_a_late_feeder_thread_leaves_no_warning_of_leaks():
    done = subprocess.run([sys.executable, "-c", LATE_FEEDER], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[(-2, 2), (-1, 1)]\n", "")
