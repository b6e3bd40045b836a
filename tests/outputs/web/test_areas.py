"""Areas and disabled drives in the API, the metrics and the page."""

import pytest
from playwright.async_api import expect

from bridge.host.config import load_config
from bridge.host.users.file import UsersFile
from bridge.outputs.web import HttpOutput
from tests.outputs.web.browser import button, visit
from tests.outputs.web.served import served
from tests.support.waiting import until

pytestmark = pytest.mark.asyncio(loop_scope="module")

DRIVES = {
    "pump1": {"area": "north/<b>1"},
    "pump2": {"area": "north west"},
    "pump3": {"area": "north"},
    "pump4": {},
}


def limit(folder, name, *areas):
    file = UsersFile(folder / "state" / "users.json")
    users = file.read()
    file.write(users | {name: users[name].model_copy(update={"areas": areas})})


async def change(bridge, folder, old, new):
    path = folder / "plant.toml"
    path.write_text(path.read_text().replace(old, new))
    await bridge.rig.plant.reload(load_config(path, {"http": HttpOutput}))


async def test_metrics_have_the_area_and_a_disabled_drive_sets_off_no_alert(tmp_path):
    async with served(tmp_path, DRIVES) as bridge:
        assert (await bridge.get("/api/drives/pump3"))["info"]["area"] == "north"
        await change(bridge, tmp_path, '"north west"', '"north west"\nenabled = false')
        text = await bridge.get("/metrics")
        assert 'drivebridge_drive_online{area="north",drive="pump3"} 1.0' in text
        assert 'drivebridge_drive_online{drive="pump4"} 1.0' in text
        assert 'drivebridge_drive_enabled{area="north west",drive="pump2"} 0.0' in text
        assert 'drivebridge_drive_online{area="north west"' not in text
        await bridge.get("/readyz")


async def test_with_no_anonymous_access_a_user_sees_only_the_own_areas(tmp_path):
    async with served(tmp_path, DRIVES, anonymous="none") as bridge:
        limit(tmp_path, "enid", "north")
        enid = await bridge.log_in("enid")
        for sim in bridge.rig.sims.values():
            sim.trip(5)
        await until(lambda: all(each.snapshot.fault for each in bridge.rig.plant.drives.values()))
        first = await bridge.get("/api/drives", enid)
        assert [each["name"] for each in first["drives"]] == ["pump1", "pump3"]
        for path in (
            "drives/*",
            "drives/*/recent",
            "drives/*/parameters",
            "audit?drive=*",
            "report?drive=*",
        ):
            await bridge.get(f"/api/{path}".replace("*", "pump1"), enid)
            assert (await bridge.ask(f"/api/{path}".replace("*", "pump2"), None, enid))[0] == 403
        for path in (
            "/api/audit",
            "/api/trips/pump2/1",
            "/api/report",
            "/api/report.csv",
            "/api/report?drive=pump1&drive=pump2",
            "/api/report?area=north&area=south",
        ):
            assert (await bridge.ask(path, None, enid))[0] == 403
        for path in ("/api/trips", "/api/buses", "/api/report?area=north"):
            assert "pump2" not in str(await bridge.get(path, enid))
        assert (await bridge.ask("/api/drives/pump2/command", {"command": "stop"}, enid))[0] == 403
        assert (await bridge.command(enid, "stop"))[0] == 200

        await change(bridge, tmp_path, "north/<b>1", "south")
        await bridge.get("/api/drives", enid)
        later = await bridge.get(f"/api/drives?since={first['cursor']}", enid)
        assert (later["complete"], [each["name"] for each in later["drives"]]) == (True, ["pump3"])
        limit(tmp_path, "enid", "south")
        await until(lambda: bridge.rig.plant.users.reach_of("enid", 0).areas == ("south",))
        assert (await bridge.ask("/api/drives", None, enid))[0] == 401


async def test_an_engineer_resets_counters_only_in_the_own_areas(tmp_path):
    async with served(tmp_path, DRIVES) as bridge:
        limit(tmp_path, "enid", "north")
        enid = await bridge.log_in("enid")
        for name, status in {"pump1": 200, "pump2": 403}.items():
            assert (await bridge.ask(f"/api/drives/{name}/counters/reset", {}, enid))[0] == status


async def test_the_page_groups_by_area_and_offers_commands_only_in_the_own(browser, tmp_path):
    async with served(tmp_path, DRIVES) as bridge:
        limit(tmp_path, "otto", "north")
        async with visit(browser, bridge, user="otto") as page:
            headings = page.locator(".group h2:visible")
            await expect(headings).to_have_text(["north", "north / <b>1", "north west", "No area"])
            await page.get_by_role("searchbox").fill("west")
            await expect(headings).to_have_text(["north west"])
            await page.get_by_role("searchbox").fill("")
            await change(bridge, tmp_path, '"north"', '"north west"\nenabled = false')
            west = page.get_by_role("list", name="north west")
            await expect(west.get_by_role("link")).to_contain_text(["pump2", "Disabled"])
            await expect(page).to_have_title("plant1 · drivebridge")
            await page.get_by_role("link", name="pump2").click()
            await expect(page.locator(".controls")).to_contain_text("outside your areas")
            await page.goto(f"{bridge.url}/#/drives/pump1")
            await expect(button(page, "Stop")).to_be_visible()
