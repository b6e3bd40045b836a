"""The objects that the parts of one drive's gate share. A reload builds them again."""

from collections.abc import Callable

from bridge.host.adapter_runner import AdapterRunner
from bridge.host.bus import HostedBus
from bridge.host.drive_state import DriveState
from bridge.host.feedback import Feedback
from bridge.host.gate.kept_stops import KeptStop
from bridge.host.gate.start_limits import StartLimits
from bridge.host.poller import Poller
from bridge.host.storage.last_seen import LastSeen
from bridge.host.storage.state_folder import StateFolder
from bridge.host.tasks import Tasks
from bridge.model.contract import Adapter


class SharedAddress:
    """The drives at one bus address. Some switches, such as `stop_all`, stop all of them."""

    def __init__(self) -> None:
        self._cancellers: list[Callable[[], None]] = []

    def join(self, cancel_energising: Callable[[], None]) -> None:
        self._cancellers.append(cancel_energising)

    def cancel_energising(self) -> None:
        """For each drive, cancel the commands that could energise its motor."""
        for cancel in self._cancellers:
            cancel()


class DriveContext:
    def __init__(
        self,
        drive_state: DriveState,
        adapter: Adapter,
        bus: HostedBus,
        state_folder: StateFolder,
        last_seen: LastSeen,
        kept_stop: KeptStop,
        address: SharedAddress | None = None,
        *,
        parameters_only: bool = False,
        start_limits: StartLimits | None = None,
    ) -> None:
        """With `parameters_only`, the gate sends no stop or withdrawal, and reports no drift."""
        self.drive_state = drive_state
        self.bus = bus
        self.last_seen = last_seen
        self.kept_stop = kept_stop
        self.address = address or SharedAddress()
        self.parameters_only = parameters_only
        self.start_limits = start_limits
        self.was_driven = False  # from the network, when the drive last answered
        self.memory = state_folder.memory(drive_state.name)
        self.claims = state_folder.claims
        self.save = state_folder.save
        self.tasks = Tasks(drive_state.name)
        self.runner = AdapterRunner(drive_state.name, adapter, bus.operation_timeout)
        self.feedback = Feedback(drive_state, self.runner.usage)
        self.poller = Poller(drive_state, self.feedback, self.runner, bus)
