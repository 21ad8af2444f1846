"""An edited table, a protected file and an earlier result are never lost, and a failed write is a clear error."""

import errno
import os
import signal
import stat
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import openpyxl
import pandas as pd
import pytest
import xarray as xr
from command_line import kite, run, saved_kite

import gridsec
from gridsec.cli import terminal
from gridsec.placement import api
from gridsec.report import page
from gridsec.runtime import deadline
from gridsec.runtime.files import check_writable, whole_file

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and limits")

WRITERS = [
    "place kite.nc -o out.nc",
    "place kite.nc -o out.csv",
    "place kite.nc -o out.xlsx",
    "place kite.nc --plot out.png",
    "blind-spots kite.nc --at 30 -o out.nc",
    "buses kite.nc -o out.xlsx",
    "cases -o out.csv",
]
NOBODY = 65534


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved_kite("kite.nc")
    return tmp_path


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.name != "kite.nc"}


def edit(path, value):
    if path.endswith(".csv"):
        pd.read_csv(path).assign(h_s=value).to_csv(path, index=False)
    else:
        book = openpyxl.load_workbook(path)
        book.active["C2"] = value
        book.save(path)
    return Path(path).read_bytes()


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("command", ["machines case9", "buses kite.nc"])
def test_every_edit_of_a_table_is_kept(command, suffix):
    arguments = [*command.split(), "-o", f"table.{suffix}"]
    read = pd.read_csv if suffix == "csv" else pd.read_excel
    run(*arguments)
    fresh = read(f"table.{suffix}")
    assert (run(*arguments), list(files())) == ((0, "", ""), [f"table.{suffix}"])
    edits = {}
    for backup, value in ((f"table.backup.{suffix}", 7.5), (f"table.backup-2.{suffix}", 8.5)):
        edits[backup] = edit(f"table.{suffix}", value)
        result = run(*arguments)
        assert (result.code, backup in result.err) == (0, True)
    assert {name: files()[name] for name in edits} == edits
    assert read(f"table.{suffix}").equals(fresh)


def test_a_table_with_the_longest_name_gets_a_backup_too():
    path = Path("x" * (251 if os.name == "posix" else 100) + ".csv")
    path.write_bytes(b"mine")
    assert run("buses", "kite.nc", "-o", path).code == 0
    assert b"mine" in files().values() and b"bus_label" in path.read_bytes()


@pytest.mark.parametrize("command", WRITERS)
def test_a_finished_run_replaces_the_file_and_keeps_its_mode(command):
    target = Path(command.split()[-1])
    target.write_bytes(b"old")
    target.chmod(0o640)
    before = target.stat().st_mode
    assert run(*command.split()).code == 0
    assert (target.read_bytes() != b"old", target.stat().st_mode) == (True, before)
    assert len(files()) == (2 if command.startswith("buses") else 1)


@posix_only
def test_a_link_is_followed_and_a_new_file_gets_the_usual_mode():
    Path("link.csv").symlink_to("real.csv")
    Path("usual").touch()
    assert run("cases", "-o", "link.csv").code == 0
    assert Path("link.csv").is_symlink() and Path("real.csv").stat().st_mode == Path("usual").stat().st_mode


@pytest.mark.parametrize("command", [*WRITERS, "machines case9 -o out.csv", "report kite.nc -o out.html"])
def test_a_read_only_file_is_refused_before_the_work(command):
    target = Path(command.split()[-1])
    target.write_bytes(b"old")
    target.chmod(stat.S_IREAD)
    result = run(*command.split())
    assert (result.code, result.out, "read-only" in result.err) == (2, "", True)
    assert files() == {target.name: b"old"}


def test_an_input_is_known_by_its_name_in_the_home_folder(folder, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(folder))
    assert "is an input" in run("place", "~/kite.nc", "-o", "kite.nc").err


@contextmanager
def as_ordinary_user():
    """Permissions do not hold for root, which takes another identity for the block."""
    if os.geteuid() != 0:
        yield
        return
    os.seteuid(NOBODY)
    try:
        yield
    finally:
        os.seteuid(0)


@posix_only
@pytest.mark.parametrize(
    ("path", "reason"),
    [
        ("locked/report.html", errno.EACCES),
        ("x" * 300 + ".html", errno.ENAMETOOLONG),
        ("loop.html", errno.ELOOP),
    ],
    ids=["folder", "name", "loop"],
)
def test_a_report_that_cannot_be_written_is_refused_before_the_work(path, reason, folder, monkeypatch):
    monkeypatch.setattr(page, "make_report", lambda *_, **__: pytest.fail("the work has started"))
    Path("locked").mkdir(mode=0o555)
    Path("loop.html").symlink_to("loop.html")
    folder.chmod(0o755)
    with as_ordinary_user(), pytest.raises(gridsec.GridsecError, match=os.strerror(reason)):
        page.write_report(kite(), path)


def test_a_denied_folder_is_tried_once(monkeypatch):
    """On Windows, tempfile takes a denial for a name that is in use, and tries two thousand million more."""
    tries = []

    def deny(path, *_, **__):
        tries.append(path)
        assert len(tries) == 1
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as patch, pytest.raises(gridsec.GridsecError, match="Access is denied"):
        patch.setattr(os, "open", deny)
        check_writable("out.nc")


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failure_at_the_last_moment_keeps_the_old_file(step, monkeypatch):
    """A network drive reports late that it is full, and Windows replaces no file that is open."""

    def fail(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    Path("out.csv").write_bytes(b"old")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(gridsec.GridsecError, match="another program has it open"), whole_file("out.csv") as draft:
        draft.write_bytes(b"new")
    assert files() == {"out.csv": b"old"}


FULL_DISK = """
import gc, resource, sys
import matplotlib.pyplot
from gridsec.cli import main
from gridsec.report import page

page.make_report = lambda *_, **__: page.Report(None, "a page " * 100, None)
sys.dont_write_bytecode = True
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
for command in sys.argv[1:]:
    try:
        main(command.split())
    except SystemExit as stopped:
        print("status", stopped.code)
    gc.collect()
"""


@posix_only
def test_a_full_disk_is_an_error_in_every_format():
    commands = [*WRITERS, "frequency-response kite.nc --bus 10 -o out.xlsx", "report kite.nc -o out.html"]
    old = {command.split()[-1]: b"old" for command in commands}
    for name, content in old.items():
        Path(name).write_bytes(content)
    done = subprocess.run([sys.executable, "-c", FULL_DISK, *commands], capture_output=True, timeout=120)
    errors = [line for line in done.stderr.splitlines() if line.startswith(b"Error: cannot write out.")]
    assert (done.returncode, done.stdout.count(b"status 2"), len(errors)) == (0, len(commands), len(commands))
    assert b"Traceback" not in done.stderr
    assert files() == old


@pytest.fixture
def ctrl_c(monkeypatch):
    """Press Ctrl-C as the search starts, and leave it so many seconds to bound what it has."""
    search = api.solve_placement

    def interrupted(*arguments, **keywords):
        signal.raise_signal(signal.SIGINT)
        return search(*arguments, **keywords)

    monkeypatch.setattr(api, "solve_placement", interrupted)
    return lambda grace: monkeypatch.setattr(deadline, "GRACE", grace)


HARD = ("place", "case30", "--monitors", 4, "--attacked", 2)


def test_an_early_ctrl_c_keeps_the_old_files(ctrl_c):
    ctrl_c(0.0)
    old = {"old.nc": b"result", "old.png": b"map"}
    for name, content in old.items():
        Path(name).write_bytes(content)
    result = run(*HARD, "-o", "old.nc", "--plot", "old.png")
    assert (result.code, "no bound proved yet" in result.out, files()) == (130, True, old)


def test_a_later_ctrl_c_saves_the_best_so_far_under_a_free_name(ctrl_c):
    ctrl_c(60.0)
    assert run("place", "paper14", "--monitors", 3, "-o", "old.nc").code == 0
    old = files()["old.nc"]
    result = run("place", "paper14", "--monitors", 3, "-o", "old.nc")
    assert (result.code, "old.interrupted.nc" in result.err, files()["old.nc"]) == (130, True, old)
    assert xr.load_dataset("old.interrupted.nc").attrs["status"] == "time_limit"


def test_a_time_limit_with_no_bound_writes_to_its_name_and_keeps_the_old_result():
    Path("old.nc").write_bytes(b"result")
    assert run(*HARD, "--time-limit", 1e-9, "-o", "old.nc").code == 0
    assert (float(xr.load_dataset("old.nc").impact), files()["old.backup.nc"]) == (float("inf"), b"result")


def test_a_closed_pipe_on_windows_costs_no_file(monkeypatch):
    def closed(*_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(terminal, "_write", closed)
    monkeypatch.setattr(terminal, "sys", SimpleNamespace(platform="win32", stdout=None, stderr=None))
    assert (run("cases", "-o", "out.csv").code, b"case14" in files()["out.csv"]) == (0, True)
