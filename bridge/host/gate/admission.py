"""The checks on a request that need no traffic on the line. Each raises Refusal."""

import math
from datetime import UTC, datetime

from bridge.host.drive_state import DriveState
from bridge.host.gate.policy import RULES, Rule, rule_for
from bridge.model.commands import (
    Command,
    Jog,
    Reason,
    Refusal,
    Request,
    Role,
    SetDirection,
    SetFrequency,
    SetSwitch,
    Start,
    Stop,
)
from bridge.model.contract import Description
from bridge.model.drive_settings import Control
from bridge.model.readings import Direction
from bridge.model.settings import shown, suggest
from bridge.model.sources import INSIDE, OUTPUTS, output_of, source_of

LONGEST_JOG = 60.0


def check_permission(request: Request, drive: DriveState) -> None:
    """The client's role, and whether the config allows this kind of command at all."""
    command, name = request.command, drive.name
    rule = RULES[type(command)]
    if drive.listens_only and not rule.any_drive:
        message = f"{name} is on a tap, which only listens and never sends. Ask its own master."
        raise Refusal(Reason.UNSUPPORTED, message)
    needed = rule.role
    if request.role < needed and request.outside_areas:
        raise Refusal(
            Reason.NOT_PERMITTED,
            f"{name} is outside this user's areas, so nothing was sent to it. A user's areas are "
            "set with `drivebridge user add --area`.",
        )
    if request.role < needed:
        raise Refusal(
            Reason.NOT_PERMITTED,
            f'{command.name} needs the role "{needed}", and this client has "{request.role}". '
            "A user's role is set with `drivebridge user add`, and any other's in the output's "
            "section of the config.",
        )
    if rule.any_drive:
        return
    if not drive.settings.enabled:
        raise Refusal(
            Reason.DISABLED,
            f"{name} is disabled, so nothing is sent to it, not even a stop. To use it again, set "
            "enabled = true in its config.",
        )
    if needed is Role.ENGINEER and not drive.settings.write_parameters:
        raise Refusal(
            Reason.NOT_PERMITTED,
            f"{name}'s parameters are read-only. Set write_parameters = true in its config.",
        )
    if needed is Role.OPERATOR and drive.settings.control is Control.OFF:
        raise Refusal(
            Reason.CONTROL_OFF,
            f'{name} is only watched. To command it, set control = "keep-running" or '
            '"stop-on-exit" in its config.',
        )
    if _is_left_out(request, drive) and _commands(rule_for(command, drive.description)):
        output, allowed = output_of(request), drive.settings.commanded_by
        only = f"is commanded only by {', '.join(allowed)}" if allowed else "takes only stops"
        raise Refusal(
            Reason.NOT_PERMITTED,
            f'{name} {only}. To allow this, add "{output}" to commanded_by in its config.',
        )


def _is_left_out(request: Request, drive: DriveState) -> bool:
    return (output := output_of(request)) in OUTPUTS and output not in drive.settings.commanded_by


def may_command(request: Request, drive: DriveState) -> bool:
    """Whether `commanded_by` and the owner let this request's source command the drive."""
    return not _is_left_out(request, drive) and drive.owner in (None, source_of(request))


def _commands(rule: Rule) -> bool:
    return rule.role >= Role.OPERATOR and not rule.stops


def check_claims(request: Request, rule: Rule, drive: DriveState) -> None:
    """Whether a maintenance lock, or an owner who is someone else, bars the command."""
    if rule.by_host or not _commands(rule):
        return
    if drive.locks and (rule.energises or rule.locked_out) and not _is_no_faster(request, drive):
        more = f", and by {len(drive.locks) - 1} more" if drive.locks[1:] else ""
        message = f"{drive.name} is locked by {drive.locks[0]}".rstrip(".")
        raise Refusal(Reason.LOCKED, f"{message}{more}.")
    if drive.owner and drive.owner != source_of(request) and output_of(request) not in INSIDE:
        raise owned_by(drive)


def _is_no_faster(request: Request, drive: DriveState) -> bool:
    if not isinstance(command := request.command, SetFrequency):
        return False
    values = drive.snapshot.values
    now = values.get("frequency_setpoint")
    now = values.get("frequency") if now is None else now
    return isinstance(now, float) and command.frequency <= now


def owned_by(drive: DriveState) -> Refusal:
    return Refusal(
        Reason.OWNED,
        f"{drive.owner} has control of {drive.name}. Others can only stop it, until that is "
        "released or an engineer takes it over.",
    )


def seconds_left(request: Request) -> float:
    if request.expires is None:
        return math.inf
    return (request.expires - datetime.now(UTC)).total_seconds()


def check_expiry(request: Request) -> None:
    if (left := seconds_left(request)) <= 0:
        raise Refusal(
            Reason.EXPIRED,
            f"The command expired {-left:.1f} s ago by the bridge's clock. Send it again.",
        )


def check_online(drive: DriveState) -> None:
    if not drive.snapshot.online:
        raise Refusal(Reason.OFFLINE, f"{drive.name} is offline: {drive.snapshot.offline_reason}.")


def check_command(command: Command, drive: DriveState) -> None:
    """Whether the drive has this command, and whether its values are in range."""
    description = drive.description
    if isinstance(command, SetSwitch) and description.own:
        _check_set(command, description)
    # A coast or quick stop that the drive lacks is not refused: the ordinary stop is made.
    substitute = isinstance(command, Stop) and Stop().name in description.commands
    _check_offered(Stop().name if substitute else command.name, description, drive.name)
    if isinstance(command, Start | SetFrequency) and command.frequency is not None:
        _check_offered(SetFrequency.name, description, drive.name)
        _check_frequency(command.frequency, drive)
    reverse = isinstance(command, Start | SetDirection | Jog) and (
        command.direction is Direction.REVERSE
    )
    if reverse and not drive.ratings.limits.allow_reverse:
        message = f"{drive.name} may not run in reverse: its config has allow_reverse = false."
        raise Refusal(Reason.REVERSE_BARRED, message)
    if reverse and not description.reversible:
        message = f"{drive.name} can't reverse. {description.lacks.get('reverse', '')}"
        raise Refusal(Reason.UNSUPPORTED, message.strip())
    if isinstance(command, Jog) and not 0 < command.seconds <= LONGEST_JOG:
        raise Refusal(
            Reason.OUT_OF_RANGE,
            f"A jog lasts more than 0 and at most {LONGEST_JOG:g} s, not {shown(command.seconds)}.",
        )


def _check_offered(name: str, description: Description, drive_name: str) -> None:
    # Operator panels write "forward" even to a drive that can't reverse, and that does no harm.
    if name not in description.commands and name != SetDirection.name:
        message = f"{drive_name} has no {name} command. {description.lacks.get(name, '')}"
        raise Refusal(Reason.UNSUPPORTED, message.strip())


def _check_frequency(frequency: float, drive: DriveState) -> None:
    least, limit = drive.ratings.limits.min_frequency, drive.ratings.max_frequency
    if least <= frequency <= limit:
        return
    if least > limit:
        message = (
            f"{drive.name}'s min_frequency of {least:g} Hz is above its limit of {limit:g} Hz."
        )
        raise Refusal(Reason.OUT_OF_RANGE, f"{message} Lower it, or set max_frequency.")
    fix = ""
    if frequency < 0:
        fix = " Give the direction separately."
    elif frequency < least:
        fix = " That is below its min_frequency. To stop it, send a stop."
    elif frequency > limit and not (
        drive.settings.max_frequency or drive.ratings.given.max_frequency
    ):
        fix = " To go higher, set max_frequency in its config."
    raise Refusal(
        Reason.OUT_OF_RANGE,
        f"{drive.name} takes {least:g} to {limit:g} Hz, not {shown(frequency)}.{fix}",
    )


def _check_set(command: SetSwitch, description: Description) -> None:
    name, value = command.switch, command.value
    if (signal := description.own.get(name)) is None:
        hint = suggest(name, (each.name for each in description.own.values() if each.writable))
        raise Refusal(Reason.UNSUPPORTED, f"{shown(name)} is not a switch or signal. {hint}")
    if not signal.writable:
        message = f"{name} can only be read. A signal that may be written has writable = true."
        raise Refusal(Reason.UNSUPPORTED, message)
    low, high = signal.span or (0, 1)
    if signal.type is float:
        if isinstance(value, bool) or not low <= value <= high:
            takes = f"{low:.10g} to {high:.10g} {signal.unit}".strip()
            raise Refusal(Reason.OUT_OF_RANGE, f"{name} takes {takes}, not {shown(value)}.")
    elif not low <= value <= high or value % 1:
        takes = f"a whole number from {low:.10g} to {high:.10g}" if signal.span else "true or false"
        raise Refusal(Reason.OUT_OF_RANGE, f"{name} takes {takes}.")
