import os
import socket
from pathlib import Path

import pytest

from bridge.cli import main
from bridge.cli.plan import advice
from bridge.cli.sections import read_config
from tests.support.programs import run
from tests.support.rig import config_text

EXAMPLES = sorted((Path(__file__).parents[2] / "config").glob("*.toml"))
BUS = {"type": "modbus-rtu", "port": "no-such-port"}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_each_example_config_is_valid(example, capsys):
    assert main(["check", str(example)]) == 0
    assert "is valid" in capsys.readouterr().out


def test_check_says_what_is_missing_and_advises_a_stable_port_name_and_opens_nothing(
    tmp_path, capsys
):
    path = tmp_path / "plant.toml"
    path.write_text(config_text(BUS | {"port": "/dev/ttyUSB7"}, {"pump1": {"points": None}}))
    assert main(["check", str(path)]) == 0
    said = capsys.readouterr().out
    assert "No points for frequency, frequency_setpoint, current, fault" in said
    assert "/dev/serial/by-id" in said
    assert os.listdir(tmp_path) == ["plant.toml"]


def test_run_leaves_to_its_parts_the_warnings_that_check_gives(tmp_path):
    path = tmp_path / "plant.toml"
    outputs = '[opcua]\nlisten = "0.0.0.0:4840"\nsecurity = ["none"]\nanonymous = "operator"\n'
    outputs += '[mqtt]\nurl = "mqtt://broker.invalid"\ncommands = "operator"\n'
    path.write_text(config_text(BUS, {"pump1": {"parameter_ranges": ["nosuch"]}}) + outputs)
    config = read_config(path)
    checked, logged = (" ".join(advice(config, running=running)) for running in (False, True))
    assert (checked.count("can start motors"), checked.count("not covered")) == (2, 1)
    assert (logged.count("can start motors"), logged.count("not covered")) == (0, 0)
    assert "word_order is taken as" in logged


@pytest.mark.parametrize(("key", "code"), [("profiles_dir", 2), ("state_dir", 0)])
def test_a_path_in_the_config_cannot_steer_the_terminal(tmp_path, capsys, key, code):
    path, text = tmp_path / "plant.toml", config_text(BUS, {"pump1": {}})
    head = f'[bridge]\nname = "plant"\n{key} = "a\\u001b[2J\\nb"\n'
    path.write_text(head + text[text.index("[buses") :])
    assert main(["check", str(path)]) == code
    assert r"a\x1b[2J\nb" in "".join(capsys.readouterr())


@pytest.mark.parametrize("command", ["check", "run", "sim", "status"])
def test_a_bad_config_exits_with_2_and_no_traceback(tmp_path, command):
    result = run(command, tmp_path / "absent.toml")
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.endswith("Give the path of a TOML config file.\n")


@pytest.mark.parametrize("arguments", [[], ["run"], ["dmeo"], ["demo", "--mqtt-port", "70000"]])
def test_bad_usage_exits_with_2(arguments):
    with pytest.raises(SystemExit) as raised:
        main(arguments)
    assert raised.value.code == 2


def test_families_lists_the_parker(capsys):
    assert main(["families"]) == 0
    assert "parker-890" in capsys.readouterr().out


@pytest.mark.parametrize("section", ["opcua", "http"])
def test_a_port_in_use_exits_with_1_and_names_the_key(tmp_path, section):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        output = f'[{section}]\nlisten = "127.0.0.1:{taken.getsockname()[1]}"'
        (tmp_path / "plant.toml").write_text(config_text(BUS, {"pump1": {}}, output))
        result = run("run", tmp_path / "plant.toml")
    assert result.returncode == 1
    assert "listen" in result.stderr
    assert "Traceback" not in result.stderr
