"""The command as a real process, in surroundings that fail."""

import os
import signal
import subprocess
import sys

import psutil
import pytest
from support import COMMAND, EXAMPLE, hear_ctrl_c, wait_until

import hclimits as hcl

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="uses Linux devices and signals"),
    pytest.mark.usefixtures("cli"),
]
QUICK = [
    *COMMAND,
    "limits",
    "example.csv",
    "--where",
    "Group=Historical",
    "--method",
    "bootstrap-rank",
]


def run(line, **options):
    return subprocess.run(line, **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options)


def test_standard_input_and_a_console_without_utf8():
    table = "Gänzlich,肝\n9,1\n7,3\n".encode()
    done = run(
        [*COMMAND, "limits", "-", "--method", "normal-mvn"],
        input=table,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert done.returncode == 0
    assert rb"G\xe4nzlich" in done.stdout


def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    done = run(QUICK, stdout=writer)
    os.close(writer)
    assert done.returncode == 0
    assert b"pipe" not in done.stderr


def test_a_full_disk_gives_a_plain_message():
    with open("/dev/full", "wb") as full:
        done = run(QUICK, stdout=full)
    assert (done.returncode, done.stderr) == (
        2,
        b"Error: standard output: No space left on device.\n",
    )


def test_a_write_that_fails_half_way_leaves_the_old_file(folder):
    import resource

    (folder / "out.json").write_text("old")
    done = run(
        [*QUICK, "-o", "out.json", "--force"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)),
    )
    assert (done.returncode, done.stderr) == (2, b"Error: out.json: File too large.\n")
    assert (folder / "out.json").read_text() == "old"
    assert sorted(os.listdir(folder)) == ["example.csv", "out.json"]


def test_a_terminal_gets_a_progress_bar():
    import fcntl
    import pty
    import struct
    import termios

    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    done = run([*COMMAND, "limits", *EXAMPLE.split(), "--engine", "stanli"], stderr=terminal)
    assert b"Sampling" in os.read(screen, 9999)
    assert done.stdout.startswith(b"95 %")
    os.close(screen)
    os.close(terminal)


def test_ctrl_c_during_a_fit_leaves_nothing_behind(engine, folder, history):
    hcl.fit(history, engine=engine, draws=400)  # compiles, if need be
    (scratch := folder / "scratch").mkdir()
    code = f"import hclimits as h; h.fit([range(40)] * 9, engine={engine!r}, warmup=10**6)"
    options = {
        "env": os.environ | {"TMPDIR": str(scratch)},
        "start_new_session": True,
        "stderr": subprocess.PIPE,
    }
    with subprocess.Popen(
        [sys.executable, "-c", code], preexec_fn=hear_ctrl_c, **options
    ) as fitting:
        process = psutil.Process(fitting.pid)
        wait_until(lambda: len(process.children()) == 4 or process.cpu_times().user > 2.5)
        children = process.children()
        os.killpg(fitting.pid, signal.SIGINT)
        assert b"KeyboardInterrupt" in fitting.communicate(timeout=20)[1]
    assert not any(child.is_running() for child in children)
    assert not list(scratch.iterdir())


def test_ctrl_c_during_a_report_leaves_no_file(folder):
    line = [*COMMAND, "report", *EXAMPLE.split(), "--engine", "stanli"]
    with subprocess.Popen(line, stderr=subprocess.PIPE, preexec_fn=hear_ctrl_c) as reporting:
        wait_until(
            lambda: any(
                "stanli" in each.path for each in psutil.Process(reporting.pid).memory_maps()
            )
        )
        reporting.send_signal(signal.SIGINT)
        assert reporting.communicate(timeout=20)[1] == b""
    assert reporting.returncode == 130
    assert os.listdir(folder) == ["example.csv"]
