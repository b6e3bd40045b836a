"""The `drivebridge` command: arguments, wiring and printing.

`main` parses the flags (arguments.py) and calls `dispatch` (commands.py). That runs the command,
and turns its errors into messages and exit codes: 0 for success, 1 for a failure at run time, and
2 for bad usage or a bad config. A larger command has its own module or package, which is imported
only when it runs. sections.py reads a config together with the outputs' settings.
"""

import gc
import io
import os
import sys
from collections.abc import Sequence

from bridge.cli.arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")
    thresholds = gc.get_threshold()
    if arguments.command in ("run", "demo"):
        # The drives' link-loss timers are running, so only young garbage is collected at first.
        gc.set_threshold(5000, 2**30)
    # Imported late, so that --help and --version answer at once.
    from bridge.cli.commands import dispatch

    try:
        return dispatch(arguments)
    except KeyboardInterrupt:
        return 0
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again while exiting.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    finally:
        gc.set_threshold(*thresholds)
