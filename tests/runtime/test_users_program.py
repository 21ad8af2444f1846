"""gridsec inside a program that has threads and settings of its own."""

import logging
import os
import random
import signal
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import control
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import gridsec
from gridsec.adapters.load import case_net
from gridsec.errors import collected_warnings, warn
from gridsec.report import studies
from gridsec.runtime.settings import one_thread, quiet
from gridsec.runtime.terminal import progress_bar
from gridsec.runtime.workers import Workers


def process_state():
    return {
        "warning filters": list(warnings.filters),
        "showwarning": warnings.showwarning,
        "logging": (logging.root.manager.disable, logging.root.level, logging.getLogRecordFactory()),
        "Python's generator": random.getstate(),
        "numpy's generator": repr(np.random.get_state()),
        "numpy's errors": np.geterr(),
        "matplotlib": (repr(plt.rcParams), plt.get_fignums()),
        "python-control": dict(control.config.defaults),
        "environment": dict(os.environ),
        "thread limits": [library["num_threads"] for library in threadpool_info()],
        "signals": [signal.getsignal(number) for number in signal.valid_signals()],
        "streams and hooks": (sys.stdout, sys.stderr, sys.unraisablehook),
    }


def in_another_thread(function):
    with ThreadPoolExecutor(1) as executor:
        return executor.submit(function).result()


def net_that_warns(name):
    """Its bus of this name has a load, and no way to a generator."""
    net = pn.case9()
    pp.create_load(net, pp.create_bus(net, 345.0, name=name), 1.0)
    return net


@pytest.fixture
def eager_switching():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


def test_nets_that_load_in_two_threads_give_their_own_warnings_and_change_nothing(eager_switching):
    names = ["Alder", "Birch"]
    nets = [net_that_warns(name) for name in names]
    with pytest.warns(gridsec.GridsecWarning):
        gridsec.from_pandapower(nets[0])  # a library may add a filter of its own as it is imported
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(2) as executor:
        warnings.simplefilter("always")
        before = process_state()
        list(executor.map(gridsec.from_pandapower, nets))
        assert process_state() == before
    assert [sum(name in str(each.message) for each in caught) for name in names] == [1, 1]


def test_silence_is_for_one_thread_alone(caplog):
    def speak(text):
        warnings.warn(text, stacklevel=1)
        logging.getLogger("theirs").warning(text)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with quiet():
            speak("inside")
            in_another_thread(lambda: speak("beside"))
        speak("after")
    assert [str(each.message) for each in caught] == caplog.messages == ["beside", "after"]


def test_a_report_holds_its_own_notes_alone_and_changes_nothing(tmp_path, monkeypatch):
    def beside_a_load(*arguments, **keywords):
        in_another_thread(lambda: gridsec.from_pandapower(net_that_warns("Elsewhere")))
        warn("A note of the study itself")
        return gridsec.compare(*arguments, **keywords)

    monkeypatch.setattr(studies, "compare", beside_a_load)
    figure = plt.figure()
    monkeypatch.setattr(plt, "figure", None)  # pyplot's figures and windows are the user's
    with pytest.warns(gridsec.GridsecWarning, match="Elsewhere"):
        gridsec.from_pandapower(net_that_warns("Elsewhere"))
    with pytest.warns(gridsec.GridsecWarning, match="Elsewhere"), np.errstate(all="raise"):
        before = process_state()
        gridsec.write_report(nx.path_graph(3), tmp_path / "report.html")
        after = process_state()
    plt.close(figure)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("A note of the study itself" in page, "Elsewhere" in page) == (True, False)
    assert after == before


def test_a_tasks_warning_reaches_the_thread_that_asked_for_it():
    with ThreadPoolExecutor(2) as executor, Workers(executor) as workers, collected_warnings() as messages:
        list(workers.map(lambda _, text: warn(text), ["first", "second"]))
    assert messages == ["first", "second"]


def test_a_kerber_grid_neither_uses_nor_seeds_the_global_generator(monkeypatch):
    random.seed(0)
    expected = pn.create_kerber_landnetz_kabel_1().line["std_type"].tolist()
    assert len(set(expected)) > 2  # the feeder's own type, and both that are drawn
    for name in ("seed", "setstate", "random"):
        monkeypatch.setattr(random, name, None)
    assert case_net("create_kerber_landnetz_kabel_1").line["std_type"].tolist() == expected


@pytest.mark.parametrize("default_dt", [True, 0.1, None])
def test_state_space_is_continuous_whatever_python_control_defaults_to(monkeypatch, default_dt):
    monkeypatch.setitem(control.config.defaults, "control.default_dt", default_dt)
    system = gridsec.state_space(nx.path_graph(3))
    assert system.isctime(strict=True)


def test_the_users_float_errors_change_no_answer():
    expected = gridsec.worst_signal(nx.path_graph(4), [0], [3])
    with np.errstate(all="raise"):
        assert gridsec.worst_signal(nx.path_graph(4), [0], [3]).equals(expected)
        assert set(np.geterr().values()) == {"raise"}


def test_searches_that_overlap_put_back_the_limit_on_threads():
    with threadpool_limits(2, "blas"):
        before = process_state()["thread limits"]
        first = one_thread()
        second = one_thread()
        first.__enter__()
        second.__enter__()
        assert process_state()["thread limits"] != before
        first.__exit__(None, None, None)
        second.__exit__(None, None, None)
        assert process_state()["thread limits"] == before


def test_a_progress_bar_leaves_the_streams_alone(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")  # as on a terminal
    streams = (sys.stdout, sys.stderr)
    with progress_bar(True):
        assert (sys.stdout, sys.stderr) == streams
