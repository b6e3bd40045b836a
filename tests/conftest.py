import asyncio
import gc
import logging
import tempfile

import pytest

from bridge.host.history.service import History
from bridge.model.history import HistorySettings
from bridge.plugin.testing.virtual import VirtualLoop
from tests.support.long import long_ones


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="run the long tests too, as CI does")


def pytest_configure():
    # With thousands of tests in memory, each full collection takes most of a second.
    gc.set_threshold(20_000, 20, 50)


def _is_short_run(config):
    """A file, a folder or a -k that is asked for by name runs whole."""
    named = config.args_source is pytest.Config.ArgsSource.ARGS or config.option.keyword
    return not (named or config.option.long)


def pytest_collection_modifyitems(config, items):
    if _is_short_run(config):
        left_out = dict.fromkeys(long_ones(items))
        config.hook.pytest_deselected(items=list(left_out))
        items[:] = [item for item in items if item not in left_out]


def pytest_terminal_summary(terminalreporter, config):
    if _is_short_run(config):
        terminalreporter.write_line("The long tests were left out. Add --long to run them too.")


@pytest.fixture(autouse=True)
def _own_lock_files(tmp_path_factory, monkeypatch):
    """A serial server's lock is a temporary file, which tests that run at once must not share."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("locks")))


@pytest.fixture(autouse=True)
def _log_levels_are_put_back():
    """A command that is called in this process sets them, and later tests read the log."""
    yield
    logging.captureWarnings(False)
    for name in ("bridge", "asyncua"):
        logging.getLogger(name).setLevel(logging.NOTSET)


@pytest.fixture(autouse=True)
def _no_history_on_the_virtual_clock(monkeypatch):
    """Its thread would run inline and slow each test. Its timers would also change the order in
    which asyncio runs others that are due at the same instant. tests/host/history overrides this.
    """
    start = History._start

    def start_turned_off(history):
        if isinstance(asyncio.get_running_loop(), VirtualLoop):
            history.settings = HistorySettings(history="off")
        start(history)

    monkeypatch.setattr(History, "_start", start_turned_off)
