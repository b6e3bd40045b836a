"""`drivebridge verify`: the questions about the keypad, and what is printed and saved."""

import asyncio
import contextlib
import functools
import signal
import sys
from argparse import Namespace
from collections.abc import AsyncIterator, Callable, Mapping
from datetime import UTC, datetime
from pathlib import Path

from bridge import __version__
from bridge.cli.params.connection import check_owner, running_bridge, user_name
from bridge.cli.params.terminal import Keyboard, say, show
from bridge.cli.process import BadUsage, run_until_signal, unless_ended
from bridge.cli.sections import read_config
from bridge.commissioning.config_text import table_text
from bridge.commissioning.verify import trial_run
from bridge.commissioning.verify.comparison import (
    Keypad,
    Verdict,
    judge,
    number_of,
    parse_keypad,
    readings_to_ask,
)
from bridge.commissioning.verify.config_lines import edits, rounded
from bridge.commissioning.verify.fixes import Fixes, FixFinder, Load
from bridge.commissioning.verify.report import (
    BadReport,
    Check,
    Report,
    Trial,
    may_be_simulated,
    read_report,
    replay,
    report_text,
    shareable_config,
    why_no_proof,
)
from bridge.commissioning.verify.sampling import (
    NEEDS_A_MASTER,
    RunningBridge,
    Sample,
    Source,
    own_bus,
)
from bridge.host.api import CannotRun
from bridge.host.config import Config
from bridge.model.contract import LinkError, Rejected
from bridge.model.encoding import WINDOWS, decode_text
from bridge.model.readings import READINGS, State, Value
from bridge.model.settings import shown, suggest
from bridge.model.toml.problems import dotted
from bridge.model.toml.source import clean_lines

_WHILE_TURNING = ("frequency", "current")
_UNPROVED_SECONDS = 15.0  # for the keypad's frequency, while nothing has proved a scale


def verify(arguments: Namespace) -> int:
    if arguments.replay:
        if arguments.config or arguments.start:
            raise BadUsage("--replay needs no drive. Give only the report.")
        return asyncio.run(replay_file(arguments.replay, arguments.profiles))
    if not arguments.drive:
        raise BadUsage("Give a config and one of its drives: drivebridge verify CONFIG DRIVE")
    dialogue = Dialogue(arguments, Keyboard())

    async def until_signal(ending: asyncio.Event) -> int:
        if arguments.start and sys.platform != "win32":
            # Ctrl-Z and Ctrl-\ would leave the motor running with nothing to stop it.
            for number in (signal.SIGTSTP, signal.SIGQUIT):
                asyncio.get_running_loop().add_signal_handler(number, ending.set)
        return await dialogue.run(ending)

    return run_until_signal(until_signal)


def _loader(profiles: Path | None) -> Load:
    """For a report's config, which has no file."""
    own = table_text({"profiles_dir": str(profiles.absolute())}, "bridge") if profiles else ""
    return lambda text: read_config(Path("report"), own + text)


async def replay_file(path: Path, profiles: Path | None = None) -> int:
    try:
        report = read_report(path)
        checks = await replay(report, _loader(profiles))
    except BadReport as error:
        raise BadUsage(f"{shown(str(path))}: {error}") from None
    show(f"{report.family}, on {report.time:%Y-%m-%d}. Device: {report.device}.")
    for check in checks:
        show(_line(check))
    return _conclude(checks)


def _line(check: Check) -> str:
    unit = READINGS[check.reading].unit
    ours = "no value" if check.bridge is None else f"{check.bridge:g} {unit}"
    verdict = {
        Verdict.AGREES: "agrees",
        Verdict.DIFFERS: "DIFFERS",
        Verdict.BOTH_ZERO: "zero proves no scale",
    }[check.verdict]
    return f"  {check.reading}: keypad {check.keypad.value:g} {unit}, bridge {ours}: {verdict}"


def _conclude(checks: list[Check]) -> int:
    verdicts = [check.verdict for check in checks]
    counts = (f"{each}: {verdicts.count(each)}" for each in Verdict if each in verdicts)
    show(f"{', '.join(counts).capitalize() or 'Nothing was compared'}.")
    return int(Verdict.AGREES not in verdicts or Verdict.DIFFERS in verdicts)


def _check(reading: str, keypad: Keypad, sample: Sample) -> Check:
    ours = number_of(sample.values, reading)
    verdict = judge(reading, keypad, ours)
    return Check(
        reading=reading, keypad=keypad, bridge=ours, verdict=verdict, recording=sample.recording
    )


class Dialogue:
    def __init__(self, arguments: Namespace, keyboard: Keyboard) -> None:
        self._arguments, self._keyboard = arguments, keyboard
        self._name = name = arguments.drive
        self._config = config = read_config(arguments.config)
        self._text = clean_lines(decode_text(arguments.config.read_bytes(), WINDOWS))
        if name not in config.drives:
            raise BadUsage(f"{shown(name)} is not a drive. {suggest(name, config.drives)}")
        self._drive = config.drives[name]
        if not self._drive.settings.enabled:
            raise BadUsage(f"{name} is disabled. To reach it, set enabled = true in its config.")
        if arguments.start and (why := trial_run.why_no_trial(config, name)):
            raise BadUsage(why)
        self._bus = config.buses[self._drive.settings.bus]
        if arguments.start and self._bus.cyclic and not arguments.stopped:
            raise BadUsage(
                "Taking a station sets its outputs, which can stop a motor. Make sure that the "
                "station's motors are stopped, and add --stopped."
            )
        if arguments.device == "real" and may_be_simulated(self._bus):
            raise BadUsage(
                f"{self._bus.line_name()} is on this machine, where a simulator may answer. "
                "Leave --device real out, or give the bus the drive's own port or host."
            )
        self._time = datetime.now(UTC).replace(microsecond=0)
        usual = f"verify-{self._drive.settings.family}-{self._time:%Y-%m-%d-%H%M%S}.json"
        self._output: Path = arguments.output or Path(usual)
        if self._output.exists() or not self._output.parent.is_dir():
            raise BadUsage(f"{self._output} exists, or its folder does not. Give another --output.")
        self._checks: list[Check] = []
        self._fixes = Fixes(self._text)
        self._model = ""
        self._confirmed = False
        self._trial: Trial | None = None

    async def run(self, ending: asyncio.Event) -> int:
        try:
            code = await unless_ended(self._compare(), ending)
            if self._confirmed and not ending.is_set():
                await self._try_start(ending)
        finally:
            saved = await self._save()
        if ending.is_set():
            say("Broken off.")
        no_run = self._arguments.start and not (self._trial and self._trial.passed)
        if self._trial:  # so no value differed. At rest, all may well be zero
            code = 0
        return int(bool(code or no_run or ending.is_set() or not saved))

    @contextlib.asynccontextmanager
    async def _source(self) -> AsyncIterator[Source]:
        config, name = self._config, self._name
        async with running_bridge(config.state_dir) as ask:
            if ask and self._arguments.start:
                raise CannotRun(
                    "A running bridge is this drive's master. Start the motor from its page and "
                    "leave --start out, or stop the bridge."
                )
            if ask:
                say("A running bridge holds the port, so its values are compared.")
                yield RunningBridge(ask, config, name)
                return
        if self._arguments.start:
            check_owner(config.state_dir, "Run this as the bridge's user.")
        async with own_bus(config, name, as_master=self._arguments.stopped) as source:
            yield source

    async def _compare(self) -> int:
        async with self._source() as source:
            load = functools.partial(read_config, self._arguments.config)
            finder = FixFinder(source, load, self._text, self._name)
            try:
                sample = await self._ask_all(source)
            except (LinkError, Rejected) as error:
                if isinstance(error, Rejected) and (await self._guess(finder)):
                    raise CannotRun(f"{self._name} gives no values: {error}.") from None
                raise CannotRun(self._unreadable(error)) from None
            code = _conclude(self._checks)
            if any(check.verdict is Verdict.DIFFERS for check in self._checks):
                say("Looking for the cause...")
                keypad = {check.reading: check.keypad for check in self._checks}
                values = {**sample.values, **{c.reading: c.bridge for c in self._checks}}
                self._fixes = await finder.for_values(keypad, values)
                self._show_fixes(tried=source.tries_corrections or self._bus.cyclic)
                if self._arguments.start:
                    show("The motor is not started while a value differs.")
            elif self._arguments.start:
                self._confirmed = await self._confirm(sample)
            return code

    def _unreadable(self, error: Exception) -> str:
        passive = self._bus.cyclic and not (self._bus.listens_only or self._arguments.stopped)
        advice = NEEDS_A_MASTER if passive else "`drivebridge doctor` looks for the cause."
        return f"{self._name} gives no values: {str(error).rstrip('.')}. {advice}"

    async def _guess(self, finder: FixFinder) -> bool:
        fixes = await finder.for_refusal()
        for correction in fixes.corrections:
            show(f"It gives values only with this change. {correction.cause}, it seems.")
            self._show_edits(fixes)
        return bool(fixes.corrections)

    async def _ask_all(self, source: Source) -> Sample:
        sample = await source.sample(self._drive)
        self._model = sample.model
        # The values are not shown first, so that nobody copies them.
        state = str(sample.values.get("state")).replace("_", " ")
        show(f"{self._name} ({self._drive.settings.family}) is {state}.")
        for warning in sample.warnings:
            show(f"  warning: {warning}")
        say("Type what the keypad shows, or nothing to skip. A steady, turning motor tells most.")
        with contextlib.suppress(EOFError):
            for reading in readings_to_ask(sample.values):
                if keypad := await self._ask(reading):
                    sample = await source.sample(self._drive)
                    self._checks.append(check := _check(reading, keypad, sample))
                    show(_line(check))
        return sample

    async def _ask(self, reading: str) -> Keypad | None:
        declared = READINGS[reading]
        while True:
            typed = await self._keyboard.ask(f"{declared.description}, in {declared.unit}:")
            try:
                return parse_keypad(reading, typed)
            except ValueError as error:
                # Asking a pipe again would give each later answer to the wrong question.
                if not self._keyboard.is_terminal:
                    raise BadUsage(f"{reading}: {error}") from None
                say(str(error))

    def _show_fixes(self, *, tried: bool) -> None:
        for correction in self._fixes.corrections:
            show(f"Likely cause: {correction.cause}.")
        self._show_edits(self._fixes)
        if names := ", ".join(self._fixes.unexplained):
            show(
                f"No key of the config was found that puts {names} right. Check that the keypad "
                "shows the same quantity, and that the motor runs steadily."
            )
        if not tried:
            show("With the bridge stopped, verify also tries other registers and word orders.")

    def _show_edits(self, fixes: Fixes) -> None:
        for edit in edits(self._text, fixes.text):
            show(f"Under {edit.table}, {'replace' if edit.old else 'add'}:")
            for line in (*edit.old, *(["with:"] if edit.old else ()), *edit.new):
                show(line if line == "with:" else f"    {line.strip()}")
        if fixes.corrections:
            show("Then verify again.")

    async def _confirm(self, sample: Sample) -> bool:
        if sample.values.get("state") is State.RUNNING:
            show(f"{self._name} is running already, so no start is tried.")
            return False
        phrase = f"start {self._name}"
        say(
            f"The motor will turn at {trial_run.slow_frequency(self._drive.settings):g} Hz, for at "
            f"most {trial_run.LONGEST_RUN:g} s. Make sure that nobody and nothing can be harmed, "
            "and stay within reach of a stop button. Ctrl-C stops it. Have the keypad show the "
            "frequency: you are asked for it."
        )
        with contextlib.suppress(EOFError):
            if (await self._keyboard.ask(f'To start it, type "{phrase}":')).strip() == phrase:
                return True
        show("That was not confirmed, so the motor is not started.")
        return False

    async def _try_start(self, ending: asyncio.Event) -> None:
        checks: list[Check] = []
        slow = trial_run.slow_frequency(self._drive.settings)

        # If both scales are wrong alike, only the keypad shows the true speed.
        proved = any(
            (each.reading, each.verdict) == ("frequency_setpoint", Verdict.AGREES)
            for each in self._checks
        )

        async def observe(values: Callable[[], Mapping[str, Value]]) -> str:
            try:
                for reading in (n for n in _WHILE_TURNING if n in values() or n == "frequency"):
                    is_speed = reading == "frequency"
                    in_doubt = is_speed and not proved
                    async with asyncio.timeout(_UNPROVED_SECONDS if in_doubt else None):
                        keypad = await self._ask(reading)
                    if keypad and reading in values():
                        checks.append(check := _check(reading, keypad, Sample(values())))
                        show(_line(check))
                    if keypad and is_speed and (why := trial_run.why_too_fast(keypad.value, slow)):
                        return why
                    if in_doubt and not keypad:
                        say("Only the keypad shows its true speed, so it is stopped now.")
                        return ""
                await self._keyboard.ask("Look which way it turns. Then press Enter to stop it:")
            except EOFError:
                ending.set()
            except TimeoutError:
                return f"the keypad's frequency was not typed within {_UNPROVED_SECONDS:g} s"
            return ""

        self._keyboard.if_ended(ending.set)
        say("Starting...")
        run = await trial_run.try_start_and_stop(
            self._config, self._name, user_name(), observe, ending
        )
        start, stop = (each.status if each else None for each in (run.start, run.stop))
        agree = all(check.verdict is not Verdict.DIFFERS for check in checks)
        self._trial = Trial(
            frequency=run.frequency,
            start=start,
            stop=stop,
            passed=run.passed and agree,
            checks=checks,
            frames=run.frames,
        )
        for step, result in (("Start", run.start), ("Stop", run.stop)):
            if result:
                show(f"{step}: {result.status}. {result.message}")
        if run.broken_off:
            show(f"It was {'stopped early' if run.start else 'not started'}: {run.broken_off}.")
        if run.stop and not run.at_rest:
            show("THE MOTOR WAS NOT SEEN TO STOP. If it still runs, stop it at the drive.")
        if not agree:
            show("To find the cause, run the motor from its keypad and verify again.")

    async def _save(self) -> bool:
        if not (self._checks or self._trial):
            return True
        config: Config = self._config
        load = _loader(config.profiles_dir)
        report = Report(
            time=self._time,
            drivebridge=__version__,
            device=self._arguments.device or "not stated",
            family=self._drive.settings.family,
            model=self._model,
            config=shareable_config(self._text, config, self._name, load),
            checks=self._checks,
            fixes=[
                {dotted(key): rounded(value) for key, value in correction.keys.items()}
                for correction in self._fixes.corrections
            ],
            trial_run=self._trial,
        )
        try:
            _write_new(self._output, report_text(report, self._bus))
        except OSError as error:
            say(f"The report was not saved as {self._output}: {error.strerror}.")
            return False
        show(f"The report is {self._output}.")
        try:
            again = await replay(read_report(self._output), load)
            if [each.verdict for each in again] != [each.verdict for each in self._checks]:
                raise BadReport("Its replies give other values.")
        except BadReport as error:
            show(f"It does not replay. {error}")
        if report.device == "real" and (why := why_no_proof(report)):
            show(f'It does not count as "checked on a real drive", since {why}.')
        return True


def _write_new(path: Path, text: str) -> None:
    file = path.open("x", encoding="utf-8")
    try:
        with file:
            file.write(text)
    except OSError:
        path.unlink()
        raise
