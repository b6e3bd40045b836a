import pytest

from bridge.host.api import CannotRun
from bridge.host.storage.state_folder import StateFolder, StopRecord
from bridge.model.commands import StopMode

# As the first release writes it. Every later release must open this.
FORMAT_1 = """{"version": 1, "drives": {"pump1": {"owed_stop": "coast", "run_held_by": ["scada"],
"eeprom_writes": {"F803": [1798164000.5]}}, "gone": {"run_held_by": ["scada"]}}}"""


async def test_format_1_opens_whole_and_keeps_drives_that_left_the_config(tmp_path):
    (tmp_path / "state.json").write_text(FORMAT_1)
    for _ in range(2):
        folder = StateFolder(tmp_path)
        async with folder.opened():
            memory = folder.memory("pump1")
            assert folder.stops == [StopRecord(owed_stop=StopMode.COAST, drive="pump1")]
            assert memory.run_held_by == ["scada"]
            assert memory.eeprom_writes == {"F803": [1798164000.5]}
            assert await folder.save()
    assert "gone" in (tmp_path / "state.json").read_text()


async def test_a_file_of_a_newer_release_is_named_and_left_alone(tmp_path):
    (tmp_path / "state.json").write_text('{"version": 3}')
    with pytest.raises(CannotRun, match="newer drivebridge"):
        await StateFolder(tmp_path).opened().__aenter__()
    assert (tmp_path / "state.json").read_text() == '{"version": 3}'


@pytest.mark.parametrize("text", ["", FORMAT_1[:60], FORMAT_1.replace("1798164000.5", "NaN")])
async def test_a_damaged_file_with_no_copy_is_set_aside_and_its_loss_told(tmp_path, caplog, text):
    (tmp_path / "state.json").write_text(text)
    async with (folder := StateFolder(tmp_path)).opened():
        assert (folder.forgot, folder.stops) == (True, [])
    assert "any stop that it kept" in caplog.text
    assert (tmp_path / "state.damaged").read_text() == text


async def test_a_folder_that_cannot_be_made_says_which_key_to_change(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(CannotRun, match=r"bridge\.state_dir"):
        await StateFolder(tmp_path / "file" / "state").opened().__aenter__()


async def test_a_failed_save_is_logged_and_made_up_for(tmp_path, caplog):
    folder = StateFolder(tmp_path)
    async with folder.opened():
        (tmp_path / "state.new").mkdir()
        folder.stops.append(StopRecord(owed_stop=StopMode.RAMP, drive="pump1"))
        assert not await folder.save()
        (tmp_path / "state.new").rmdir()
    assert "owed_stop" in (tmp_path / "state.json").read_text()
    assert "A restart may lose the stops" in caplog.text
