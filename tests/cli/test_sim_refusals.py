"""`drivebridge sim` acts out negative replies and a PLC that owns a drive. `doctor` names them."""

from bridge.cli.doctor.command import report_on
from bridge.cli.sections import read_config
from bridge.cli.simulation import simulate
from bridge.cli.simulation.console import act
from bridge.host.parameter_service.ipc import serve_ipc
from bridge.host.plant import run_plant
from tests.support.rig import table
from tests.support.waiting import free_port, until


def config_of(folder, kind, family):
    text = table("bridge", {"state_dir": "state"})
    text += table("buses.line1", {"type": kind, "port": f"socket://127.0.0.1:{free_port()}"})
    text += table("drives.fan", {"bus": "line1", "address": 3, "family": family})
    (folder / "plant.toml").write_text(text)
    return read_config(folder / "plant.toml")


async def test_a_station_refuses_until_it_is_told_to_accept(tmp_path, capsys):
    config = config_of(tmp_path, "profibus-dp", "imo-hd2")
    async with simulate(config) as simulation, run_plant(config) as plant, serve_ipc(plant):
        drive = plant.drives["fan"]
        await until(lambda: drive.snapshot.online)
        assert "not a negative reply" in act("refuse fan OK", simulation.drives)
        for words, named in (("refuse fan", "RR (no resource)"), ("refuse fan ue", "UE (user")):
            assert act(words, simulation.drives) == "Done at fan."
            await until(lambda named=named: named in (drive.snapshot.offline_reason or ""))
        assert await report_on(config) == 1
        assert "Data_Exchange with UE (user error)" in capsys.readouterr().out
        act("accept fan", simulation.drives)
        await until(lambda: drive.snapshot.online, 20)


async def test_a_drive_on_another_bus_has_no_such_replies(tmp_path):
    async with simulate(config_of(tmp_path, "modbus-rtu", "yaskawa")) as simulation:
        assert "not on PROFIBUS" in act("refuse fan", simulation.drives)


async def test_a_plc_takes_a_drive_on_ethernet_ip_and_lets_go(tmp_path, capsys):
    bus = {"type": "ethernet-ip", "host": "127.0.0.1", "port": free_port(), "timeout": "5s"}
    text = table("bridge", {"state_dir": "state"}) + table("buses.net", bus)
    text += table("drives.fan", {"bus": "net", "family": "cip-ac-drive"})
    (tmp_path / "plant.toml").write_text(text)
    config = read_config(tmp_path / "plant.toml")
    async with simulate(config) as simulation:
        for words, owned in (("plc-run fan", True), ("plc-stop fan", False)):
            assert act(words, simulation.drives) == "Done at fan."
            await report_on(config)
            assert ("A PLC owns the drive" in capsys.readouterr().out) == owned


async def test_show_says_what_the_motor_does_with_no_bridge(tmp_path):
    async with simulate(config_of(tmp_path, "modbus-rtu", "abb-acs")) as simulation:
        drives = simulation.drives
        assert act("show fan", drives) == "fan's motor is at rest."
        drives["fan"].device.run_at(20)
        await until(lambda: act("show fan", drives) == "fan's motor turns forward at 20.0 Hz.")
