"""What a backup holds, in either file format, and how one is taken."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime

from bridge.commissioning.parameters.client import OnProgress, ParameterClient, with_progress
from bridge.host.api import CannotRun
from bridge.host.parameter_service.messages import Survey
from bridge.model.commands import Reason
from bridge.model.parameters import Number
from bridge.model.settings import shown
from bridge.model.text import counted, escaped

FORMAT = 1

_MAX_PROBLEMS = 20


class BadBackup(Exception):
    """A file can't be used. Each problem says where and what, but does not name the file."""

    def __init__(self, *problems: str) -> None:
        self.problems = [escaped(problem) for problem in problems[:_MAX_PROBLEMS]]
        if more := len(problems) - len(self.problems):
            self.problems.append(f"And {more} more.")
        super().__init__("\n".join(self.problems))


@dataclass(frozen=True, slots=True)
class Row:
    parameter: str
    value: Number | None  # None if it could not be read
    unit: str | None = ""  # None if the file does not say
    name: str = ""
    description: str = ""
    note: str = ""  # why it has no value, or is not restored
    source: str = ""  # as in ParameterInfo
    place: str = ""  # where it is in the file, such as "line 7"
    doubtful: bool = False  # a spreadsheet may have changed its name


@dataclass(frozen=True, slots=True)
class Backup:
    family: str
    rows: list[Row]
    drive: str = ""
    model: str = ""
    firmware: str = ""
    taken: datetime | None = None
    ranges: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)  # what was corrected while reading it


def check_format(number: object) -> None:
    if isinstance(number, bool) or not isinstance(number, int | float) or not 1 <= number < 1e6:
        raise BadBackup(f"format: {shown(number)} is not a format. Write {FORMAT}, unquoted.")
    if number != FORMAT:
        raise BadBackup(f"It has format {number:g}, from a newer drivebridge. Upgrade.")


def natural_order(name: str) -> list[tuple[str, int]]:
    """A sort key that puts 9.01 before 10.01."""
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d{0,9})", name)]


def check_has_parameters(survey: Survey) -> None:
    if not survey.parameters:
        raise CannotRun(
            f"No parameter of {survey.drive} is known. Name some in parameter_ranges in its config."
        )


async def take_backup(
    client: ParameterClient, survey: Survey, on_progress: OnProgress
) -> tuple[Backup, list[str]]:
    """Returns the backup, and the names that got no answer, which make it incomplete.

    A parameter that the drive says it does not have is not among those names.
    """
    check_has_parameters(survey)
    rows = [Row(name, None, note=why, source="range") for name, why in survey.unknown.items()]
    unanswered = []
    for info in with_progress(survey.parameters, "reading", on_progress):
        try:
            result = await client.read(info.name)
        except CannotRun as error:
            raise CannotRun(f"{error} Nothing was saved. Run the backup again.") from None
        note = "" if info.setting else "For the record: it is not compared or restored."
        if result.value is None:
            note = result.message
            if result.reason not in (Reason.REJECTED, Reason.UNSUPPORTED):
                unanswered.append(info.name)
        about = (info.unit, info.common_name or "", info.description, note, info.source or "")
        rows.append(Row(info.name, result.value, *about))
    rows.sort(key=lambda row: natural_order(row.parameter))
    if all(row.value is None for row in rows):
        raise CannotRun(f"No parameter could be read, so nothing was saved. {rows[0].note}")
    backup = Backup(
        survey.family,
        rows,
        survey.drive,
        survey.model,
        survey.firmware or "",
        datetime.now(UTC).replace(microsecond=0),
        survey.ranges,
    )
    return backup, unanswered


def unread_note(backup: Backup) -> str:
    """Empty if every parameter was read."""
    if not (unread := [row for row in backup.rows if row.value is None]):
        return ""
    return (
        f"{counted(len(unread), 'parameter')} could not be read, as the backup says. "
        f"{unread[0].parameter}: {unread[0].note}"
    )
