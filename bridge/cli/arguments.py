"""The commands and their flags."""

import argparse
import sys
from pathlib import Path
from typing import Any

from bridge import __version__
from bridge.cli import doctor, params, scan, trips
from bridge.model.settings import duration, shown, suggest


class _OneValue(argparse.Action):
    """As argparse's own, but it says so when a repeated flag drops a value."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        given = vars(namespace).setdefault("_given", set())
        if option_string and self.dest in given and getattr(namespace, self.dest) != values:
            print(f"{option_string} takes one value, so only the last counts.", file=sys.stderr)
        given.add(self.dest)
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    """The parsers of its commands are of this class too."""

    def __init__(self, **keys: Any) -> None:
        super().__init__(**keys)
        self.register("action", None, _OneValue)


def _port(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 65536:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port. Use 1 to 65535.")
    return int(text)


def _reply_time(text: str) -> float:
    try:
        return float(duration("0ms", "10s").func(text))  # type: ignore[call-arg]
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


# Each quirk of `sim`, with the value that it has unless one is given.
_QUIRKS = {
    "gap": "6ms",
    "deaf-after-silence": "500ms",
    "slow-start": "3s",
    "busy": "10",
    **dict.fromkeys(
        ("closes", "one-connection", "zero-transaction-id", "no-function-6", "raw"), ""
    ),
}


def _quirk(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    if name not in _QUIRKS:
        raise argparse.ArgumentTypeError(f"{shown(name)} is not a quirk. {suggest(name, _QUIRKS)}")
    field, usual = name.replace("-", "_"), _QUIRKS[name]
    if not usual:
        if value:
            raise argparse.ArgumentTypeError(f"{name} takes no value. Write --quirk {name}.")
        return field, True
    value = value or usual
    if not usual.isdecimal():
        return field, _reply_time(value)
    if not value.isdecimal() or len(value) > 9 or not int(value):
        raise argparse.ArgumentTypeError(f"{shown(value)} is not a count. Write {name}={usual}.")
    return field, int(value)


def _add_stop_arguments(stop: argparse.ArgumentParser) -> None:
    stop.add_argument(
        "config", type=Path, metavar="CONFIG", help="the running bridge's config or state folder"
    )
    which = stop.add_mutually_exclusive_group(required=True)
    which.add_argument(
        "--area", action="append", metavar="PATH", help="all drives inside it; it can be repeated"
    )
    which.add_argument("--drive", action="append", metavar="NAME", help="it can be repeated")
    which.add_argument("--all", action="store_true", help="every drive of the bridge")
    stop.add_argument(
        "--mode", choices=("stop", "quick_stop", "coast"), default="stop", help="default: stop"
    )
    stop.add_argument("--json", action="store_true", help="print the result as the API gives it")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="drivebridge",
        description="An OPC UA and MQTT bridge for variable-frequency drives.",
        epilog="New here? Try: drivebridge demo",
    )
    top.add_argument("--version", action="version", version=f"drivebridge {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, *, config: bool = False) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if config:
            sub.add_argument("config", type=Path, metavar="CONFIG", help="a TOML config file")
        sub.add_argument(
            "--log-level",
            choices=["debug", "info", "warning", "error"],
            type=str.lower,
            default="info",
            help="how much to log to standard error (default: info)",
        )
        sub.add_argument(
            "--log-format",
            choices=["text", "json"],
            default="text",
            help="json writes one object a line (default: text)",
        )
        return sub

    demo = command("demo", "Run simulated drives, a broker and the bridge on loopback.")
    for name, usual in (("opcua", 4840), ("mqtt", 1883), ("http", 8080)):
        demo.add_argument(
            f"--{name}-port",
            type=_port,
            metavar="PORT",
            help=f"default: {usual}, or a free one if that is taken",
        )
    demo.add_argument(
        "--no-pty", action="store_true", help="carry the serial line over TCP, as on Windows"
    )
    scan.add_arguments(command("scan", "Find the drives on a port or host, and print a config."))
    listed = command("import", "Print a config from a CSV or xlsx list of drives.")
    listed.add_argument("file", type=Path, metavar="FILE", help="its columns are config keys")
    listed.add_argument("--sheet", metavar="NAME", help="default: each that has a drive list")
    listed.add_argument("--profiles", type=Path, metavar="DIR", help="your own drive profiles")
    run = command("run", "Run the bridge until Ctrl-C or SIGTERM.", config=True)
    run.add_argument("--trace", action="store_true", help="log each frame, decoded")
    command("check", "List a config's errors, or what it would run. Opens no port.", config=True)
    _add_stop_arguments(command("stop", "Stop an area, some drives or all, through the bridge."))
    tags = command("tags", "Print the list of tags and alarms as CSV. Opens no port.", config=True)
    tags.add_argument("--delimiter", choices=[",", ";"], default=",", metavar="CHAR", help=", or ;")
    doctor.add_arguments(
        command("doctor", "Say why each drive is not working, and the fix.", config=True)
    )
    _add_verify_arguments(command("verify", "Compare a drive's values with its keypad."))
    params.add_arguments(command("params", "Read, write, back up and restore drive parameters."))
    trips.add_arguments(command("trips", "List, plot and export the recorded trips."))
    _add_report_arguments(
        command("report", "Show hours, starts, trips and energy by drive and area.", config=True)
    )
    _add_counter_actions(command("counters", "Begin the counters of a replaced drive anew."))
    schema = command("schema", "Print a JSON Schema, with which editors complete keys.")
    schema.add_argument("of", choices=("config", "profile"))
    command("families", "List the installed device families.")
    sim = command("sim", "Simulate the drives of a config, for trying clients.", config=True)
    sim.add_argument(
        "--real-ports",
        action="store_true",
        help="answer on real serial ports too; never on a line that has real drives",
    )
    sim.add_argument(
        "--strict-line",
        action="store_true",
        help="on a pseudo-terminal, answer only at the bus's bit rate and parity, as drives do",
    )
    sim.add_argument(
        "--quirk",
        type=_quirk,
        action="append",
        metavar="NAME[=VALUE]",
        help=f"Modbus devices misbehave in this way; it can be repeated: {', '.join(_QUIRKS)}",
    )
    timing = sim.add_mutually_exclusive_group()
    timing.add_argument(
        "--reply-time",
        type=_reply_time,
        default="10ms",
        metavar="TIME",
        help="how long a drive on a serial line takes to answer (default: %(default)s)",
    )
    timing.add_argument(
        "--no-wire-time",
        action="store_true",
        help="serial lines answer at once, whatever their bit rate",
    )
    status = command("status", "Show a live table of a running bridge's drives.")
    status.add_argument(
        "source",
        nargs="?",
        default="opc.tcp://127.0.0.1:4840",
        metavar="URL|CONFIG",
        help="opc.tcp://..., mqtt://..., or the bridge's config (default: %(default)s)",
    )
    status.add_argument("--once", action="store_true", help="print the table once and exit")
    status.add_argument("--bridge", metavar="NAME", help="only this bridge's drives (MQTT)")
    status.add_argument("--username", help="the password is taken from DRIVEBRIDGE_PASSWORD")
    gsd = command("gsd", "Show a PROFIBUS GSD file's ident number and modules.")
    gsd.add_argument("file", type=Path, metavar="FILE")
    gsd.add_argument("--json", action="store_true", help="print it as JSON")
    _add_user_actions(command("user", "Add, list or remove those who may log in."))
    _add_trust_arguments(command("trust", "List OPC UA certificates, and accept or remove them."))
    _add_state_actions(command("state", "Back up or restore the state folder."))
    return top


def _add_verify_arguments(verify: argparse.ArgumentParser) -> None:
    verify.epilog = (
        "It only reads, unless --start is given. Answers may be piped, one on each line. "
        "Exit code 0 means that all that was compared agrees, and 1 that it does not."
    )
    verify.add_argument("config", nargs="?", type=Path, metavar="CONFIG", help="a TOML config file")
    verify.add_argument("drive", nargs="?", metavar="DRIVE")
    verify.add_argument(
        "--start", action="store_true", help="after a typed confirmation, start slowly and stop"
    )
    verify.add_argument(
        "--stopped",
        action="store_true",
        help="the station's motors are stopped, so it may become the master of a cyclic bus",
    )
    verify.add_argument(
        "--device", choices=["real", "simulator"], help="what the drive is, for the report"
    )
    verify.add_argument(
        "--output", type=Path, metavar="FILE", help="default: verify-FAMILY-DATE-TIME.json"
    )
    verify.add_argument(
        "--replay", type=Path, metavar="FILE", help="check a saved report again, with no drive"
    )
    verify.add_argument("--profiles", type=Path, metavar="DIR", help="your own, for --replay")


def _add_state_actions(state: argparse.ArgumentParser) -> None:
    actions = state.add_subparsers(dest="action", required=True, metavar="ACTION")
    for name, summary, pipe in (
        ("backup", "Save the state folder as a zip file. The bridge may be running.", "output"),
        ("restore", "Put a backup back, and set the folder's content aside.", "input"),
    ):
        action = actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        action.add_argument(
            "config", type=Path, metavar="CONFIG", help="the bridge's config, or its state folder"
        )
        action.add_argument(
            "file",
            nargs="?",
            type=Path,
            default=Path("-"),
            metavar="FILE",
            help=f"default: standard {pipe}",
        )
        if name == "backup":
            action.add_argument("--overwrite", action="store_true", help="replace FILE")
        else:
            action.add_argument("--force", action="store_true", help="even another bridge's backup")


def _add_report_arguments(report: argparse.ArgumentParser) -> None:
    report.add_argument("--month", metavar="YYYY-MM", help="default: this month, up to today")
    report.add_argument("--from", dest="first", metavar="YYYY-MM-DD", help="the first day")
    report.add_argument("--to", dest="last", metavar="YYYY-MM-DD", help="the last day, included")
    for flag, metavar, which in (("drive", "NAME", "this drive"), ("area", "PATH", "this area")):
        report.add_argument(
            f"--{flag}",
            dest=f"{flag}s",
            action="append",
            default=[],
            metavar=metavar,
            help=f"only {which}; it can be repeated",
        )
    report.add_argument("--daily", action="store_true", help="show each day by itself")
    report.add_argument("--csv", action="store_true", help="print CSV, for a spreadsheet")


def _add_counter_actions(counters: argparse.ArgumentParser) -> None:
    actions = counters.add_subparsers(dest="action", required=True, metavar="ACTION")
    summary = "Set a drive's hours, starts, trips and energy to zero. Its daily figures stay."
    reset = actions.add_parser("reset", help=summary, description=summary)
    reset.add_argument("config", type=Path, metavar="CONFIG", help="the bridge's config")
    reset.add_argument("drive", metavar="DRIVE")


def _add_trust_arguments(trust: argparse.ArgumentParser) -> None:
    trust.add_argument("config", type=Path, metavar="CONFIG", help="the bridge's config")
    trust.add_argument(
        "action",
        nargs="?",
        default="list",
        choices=["list", "accept", "remove", "add", "renew"],
        help="list the certificates (the default); accept a rejected one; remove one; add a "
        "client's or an authority's from a file; renew the server's own",
    )
    trust.add_argument(
        "which",
        nargs="?",
        metavar="THUMBPRINT|FILE",
        help="8 or more of the thumbprint's first digits; for add, the file",
    )


def _add_user_actions(user: argparse.ArgumentParser) -> None:
    actions = user.add_subparsers(dest="action", required=True, metavar="ACTION")
    for name, summary in (
        ("add", "Add a user, or replace one. The password is asked for, or read from a pipe."),
        ("list", "List the users and their roles."),
        ("remove", "Remove a user. A running bridge stops obeying them at once."),
    ):
        action = actions.add_parser(name, help=summary, description=summary)
        action.add_argument("config", type=Path, metavar="CONFIG", help="the bridge's config")
        if name != "list":
            action.add_argument("name", metavar="NAME")
        if name == "add":
            roles = ["viewer", "operator", "engineer"]
            action.add_argument("--role", choices=roles, default="viewer", help="default: viewer")
            action.add_argument(
                "--area",
                action="append",
                default=[],
                help="limit the role to this area and those inside it; give it once for each",
            )
