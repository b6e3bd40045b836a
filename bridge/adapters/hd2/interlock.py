"""Taking out of the outputs whatever could energise the motor. No I/O.

The bus calls `interlock` on its own thread for every cycle, however seldom the drive is polled.
"""

import contextlib
from collections.abc import Iterable

from bridge.adapters.hd2 import frame
from bridge.adapters.hd2.frame import ENERGISING, JOGS, RUNS, Command, RunningState
from bridge.buses.profibus.station import Cycle
from bridge.model.contract import LinkError

KEEP_CODE_SECONDS = 1.0  # a stop code has then reached the drive, through any gateway
_OTHER_STOP: dict[int, Command] = {
    Command.DECELERATE_TO_STOP: Command.INCHING_STOP,
    Command.INCHING_STOP: Command.DECELERATE_TO_STOP,
}


def withdraw(outputs: bytearray, terminals: Iterable[int], jog_stop: Command) -> None:
    """Replace a run or jog code by a stop, and clear whatever else can energise the motor.

    Other codes are left as they are. `terminals` are the slots of the virtual inputs.
    """
    code = frame.command(outputs)
    if code in JOGS:
        frame.set_command(outputs, jog_stop)
    elif code in (*RUNS, Command.PRE_EXCITATION):
        frame.set_command(outputs, Command.DECELERATE_TO_STOP)
    frame.set_bits(outputs, ENERGISING, False)
    frame.set_pzd(outputs, terminals, 0)


def end_reset(outputs: bytearray) -> None:
    """A reset code that stayed in the outputs would clear the next trip."""
    if frame.command(outputs) == Command.FAULT_RESET:
        frame.set_command(outputs, Command.DECELERATE_TO_STOP)


def interlock(
    cycle: Cycle, outputs: bytearray, terminals: Iterable[int] = (), hides_mode: bool = False
) -> None:
    """A drive that is ready and stopped is left alone: it may be just about to start."""
    if not frame.fits(outputs):
        return
    try:
        status = frame.status_of(cycle.inputs)
    except frame.WrongDevice:
        return  # it is not an HD2, so we can't tell what its outputs mean
    except LinkError:
        # The drive is away, and must not find a run code on its return.
        withdraw(outputs, terminals, Command.INCHING_STOP)
        return
    if not (status.ready and (status.remote or hides_mode)):
        withdraw(outputs, terminals, Command.DECELERATE_TO_STOP)
    if status.state is not RunningState.FAULTY:
        end_reset(outputs)


class StopCodes:
    """Only 8 may end a jog, and only 5 a run, and the status word does not tell the two apart.

    So while a motor turns that was not seen to follow a run code, the two stop codes take turns.
    """

    def __init__(self) -> None:
        self.may_jog = False
        self._follows_run = False
        self._code: int | None = None
        self._since = 0.0

    def alternate(self, turning: bool, outputs: bytearray, now: float) -> None:
        code = frame.command(outputs)
        self._follows_run = turning and (code in RUNS or (self._follows_run and code not in JOGS))
        self.may_jog = turning and not self._follows_run
        if code != self._code or not self.may_jog:
            self._code, self._since = code, now
        elif code in _OTHER_STOP and now - self._since >= KEEP_CODE_SECONDS:
            frame.set_command(outputs, _OTHER_STOP[code])


def withdraw_unowned(terminals: bool, cycle: Cycle, outputs: bytearray, may_run_on: bool) -> None:
    """For a station whose drive has left the config.

    The slot of its virtual inputs is then unknown, so all process data is cleared if it had any.
    """
    if not frame.fits(outputs):
        return
    with contextlib.suppress(LinkError):
        status = frame.status_of(cycle.inputs)
        turns = status.state in (RunningState.FORWARD_RUNNING, RunningState.REVERSE_RUNNING)
        if may_run_on and turns and frame.command(outputs) not in JOGS:
            return
    withdraw(outputs, range(frame.slots(outputs)) if terminals else (), Command.INCHING_STOP)
    end_reset(outputs)
