"""Who may ask for what, and in which states of the drive. There is no I/O here.

Every command has one row in the table RULES, and the rest of the gate acts on that row. `set` has
one of four rows, according to how its switch or signal is declared. The columns are:

`role` is the least role that the client needs. An operator's command is also refused while the
drive's `control` is off, and an engineer's while `write_parameters` is off. This is checked once,
when the command arrives (`admission.check_permission`).

`barred_by` lists the states in which the command is refused. A drive can trip or go to local mode
at any time, so `check_state` is called up to three times (all in `executor`):

1. When the command's turn comes, on a new poll.
2. On what the family reads in the middle of the command, for the states in UNFIT.
3. Just before each write that can energise the motor, for TRIPPED and LOCAL.

`energises` says that the command can put power on the motor. A later stop cancels such a command,
whether it waits or is under way. It is refused if it was held up on its way to the bridge. Its id
or held tag is saved, so that a restart of the bridge does not make a repeat of it look new.

`starts` says that the command counts as a start of the motor, so `min_off_time` and
`max_starts_per_hour` can bar it (`start_limits`). That is checked on a new poll, before any write.

`stops` says that the command takes power off the motor. It goes ahead of other requests on the
line, it is never refused for its age or its id, and no state bars it. `stops_neighbours` says that
it also stops the other drives at the same bus address.

`locked_out` says that a maintenance lock bars the command, as it bars all that `energises`. A reset
or a parameter can let a run signal on the terminals through, and a higher setpoint, a preset or a
signal can wake a drive that sleeps. A drive's owner and its `commanded_by` bar every command that
goes to the drive, except those that stop or only read. `admission.check_claims` applies the lock
and the owner: on arrival, when either changes, and just before each write that can energise.

`by_host` says that the bridge answers the command itself, at once, and sends the drive nothing. So
it works while the drive is offline. With `any_drive` it also works for one that is only watched,
or disabled.

Two more rules need the drive's readings, and are functions below the table. `why_withdraw` finds a
run command that could start the motor later, when nobody asks. `check_not_slowing` keeps a start
from undoing a stop that was made at the keypad. Each `check_` function raises Refusal.
"""

from dataclasses import dataclass, replace
from enum import Flag, auto

from bridge.buses.guard import Readings
from bridge.model.commands import (
    Command,
    Heartbeat,
    Jog,
    Lock,
    ReadParameter,
    Reason,
    Refusal,
    ReleaseControl,
    Reset,
    Role,
    SetDirection,
    SetFrequency,
    SetSwitch,
    Start,
    Stop,
    TakeControl,
    Unlock,
    WriteParameter,
)
from bridge.model.contract import Description
from bridge.model.readings import Fault, State


class Bar(Flag):
    """The states of a drive that can bar a command."""

    NONE = 0
    TRIPPED = auto()
    LOCAL = auto()  # it bars nothing if the family's commands take control of the drive
    NOT_READY = auto()
    JOGGING = auto()
    RUNNING = auto()
    UNFIT = TRIPPED | LOCAL | NOT_READY


@dataclass(frozen=True, slots=True)
class Rule:
    role: Role = Role.OPERATOR
    barred_by: Bar = Bar.NONE
    energises: bool = False
    starts: bool = False
    stops: bool = False
    stops_neighbours: bool = False
    locked_out: bool = False
    by_host: bool = False
    any_drive: bool = False


RULES: dict[type | str, Rule] = {
    Start: Rule(barred_by=Bar.UNFIT | Bar.JOGGING, energises=True, starts=True),
    Jog: Rule(barred_by=Bar.UNFIT | Bar.JOGGING | Bar.RUNNING, energises=True, starts=True),
    SetDirection: Rule(energises=True),
    SetFrequency: Rule(locked_out=True),  # unless it is no higher than the present one
    # What supervision sets. It is only for a running motor, so a stop or a trip cancels it.
    "fallback frequency": Rule(barred_by=Bar.UNFIT, energises=True),
    Reset: Rule(barred_by=Bar.LOCAL, locked_out=True),
    Stop: Rule(stops=True),
    SetSwitch: Rule(locked_out=True),
    "switch that ends a current": Rule(),
    "switch that energises": Rule(barred_by=Bar.UNFIT, energises=True),
    # Control passes to the drive's terminals, which may have a run signal on them.
    "switch that hands back": Rule(energises=True),
    "switch that stops": Rule(stops=True),
    ReadParameter: Rule(Role.VIEWER),
    WriteParameter: Rule(Role.ENGINEER, locked_out=True),
    Lock: Rule(by_host=True, any_drive=True),
    Unlock: Rule(by_host=True, any_drive=True),
    TakeControl: Rule(by_host=True),
    ReleaseControl: Rule(by_host=True, any_drive=True),
    Heartbeat: Rule(by_host=True, any_drive=True),
}

OVERTAKEN = "A stop overtook this command."

_NOISE = {"frequency": 0.04, "speed": 2.0}  # Hz and rpm
_NEAR = 1.0  # Hz: a motor this close below its setpoint counts as holding its speed


def rule_for(command: Command, description: Description) -> Rule:
    if isinstance(command, SetSwitch) and (signal := description.own.get(command.switch)):
        if signal.energises:  # with any value: a pressure setpoint of 0 may start an emptying pump
            return RULES["switch that energises"]
        if switch := signal.switch:
            if command.value and switch.stops:
                return replace(RULES["switch that stops"], stops_neighbours=switch.stops_neighbours)
            if command.value and switch.energises:
                return RULES["switch that energises"]
            if not command.value and switch.hands_back:
                return RULES["switch that hands back"]
            if switch.energises:
                return RULES["switch that ends a current"]
    return RULES[type(command)]


def energises(command: Command, description: Description) -> bool:
    return rule_for(command, description).energises


def check_state(
    name: str, description: Description, bars: Bar, seen: Readings, *, jogging: bool = False
) -> None:
    """Refuse if the readings `seen` show one of the states in `bars`."""
    state = seen.get("state")
    if Bar.TRIPPED in bars and state is State.FAULTED:
        which = f" ({fault.name})" if isinstance(fault := seen.get("fault"), Fault) else ""
        raise Refusal(Reason.FAULTED, f"{name} has tripped{which}. Reset it first.")
    if Bar.LOCAL in bars and seen.get("remote") is False and not description.takes_control:
        fix = description.lacks.get("remote", "Switch it to network control at the drive.")
        raise Refusal(Reason.LOCAL, f"{name} is in local mode. {fix}")
    if Bar.NOT_READY in bars and state is State.NOT_READY:
        message = f"{name} is not ready. Check its supply, enable and stop terminals."
        raise Refusal(Reason.NOT_READY, message)
    if Bar.JOGGING in bars and jogging:
        raise Refusal(Reason.BUSY, f"{name} is jogging. Wait for that to end.")
    if Bar.RUNNING in bars and state is State.RUNNING:
        raise Refusal(Reason.BUSY, f"{name} is running. Stop it before a jog.")


def is_driven(seen: Readings) -> bool:
    """Running, and not just ramping down after a stop."""
    return seen.get("state") is State.RUNNING and seen.get("run_request") is not False


def runs_remotely(seen: Readings) -> bool:
    return is_driven(seen) and seen.get("remote") is not False


def why_withdraw(seen: Readings) -> str | None:
    """Why the drive's run command must be withdrawn, or None if it has none or is using it.

    Left in place, it would start the motor after a reset, a return to remote mode, or an enable.
    """
    if seen.get("run_request") is not True:
        return None
    if seen["state"] is State.FAULTED:
        return "the drive has tripped"
    if seen.get("remote") is False:
        return "the drive is in local mode"
    return None if seen["state"] is State.RUNNING else "the drive is not running"


def speed_trend(before: Readings, now: Readings) -> int:
    """1 if the motor got faster, -1 if slower, and 0 if neither or if that is not known."""
    for reading, noise in _NOISE.items():
        match before.get(reading), now.get(reading):
            case float(was), float(speed):
                return (speed > was + noise) - (speed < was - noise)
    return 0


def check_not_slowing(
    name: str, before: Readings, now: Readings, *, writes: bool, must_hold_speed: bool = False
) -> None:
    """Refuse if the motor is slowing, as it does after a stop at the keypad.

    The run command is still set while the motor ramps down, and writing it again would undo that
    stop. `writes` says that the command would do so, and then any doubt refuses it.
    """
    trend = speed_trend(before, now)
    short = None  # how far the motor is below its setpoint, in Hz
    match now.get("frequency"), now.get("frequency_setpoint"):
        case float(frequency), float(setpoint):
            short = setpoint - frequency
    if must_hold_speed:
        doubt = trend < 0 or (trend == 0 and (short or 0) >= _NEAR) or not is_driven(now)
    elif now.get("direction") != now.get("direction_setpoint"):
        doubt = False  # it slows on its way to the other direction
    elif writes:
        doubt = trend < 0 and (short is None or short > 0)
    else:
        doubt = trend < 0 and (short or 0) > _NEAR and not now.get("at_limit")
    if doubt:
        raise Refusal(
            Reason.NOT_READY,
            f"{name} is not holding its speed, perhaps after a stop at the drive. Wait for it.",
        )
