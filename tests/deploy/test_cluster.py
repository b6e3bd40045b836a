"""Installs and upgrades, with a real API server, controllers and scheduler."""

import subprocess

import pytest

from tests.deploy.chart import CHART, EXTRAS, Helm, config_map_of, drive, site
from tests.deploy.cluster import Kubelets, control_plane
from tests.support.tools import need
from tests.support.waiting import until

pytestmark = pytest.mark.timeout(300)

UNCHECKED = {"check": {"enabled": False}}


class Namespace:
    def __init__(self, api, kubelets, folder, kubeconfig, name):
        self.api, self.kubelets, self.name = api, kubelets, name
        self.place = folder, kubeconfig
        api("namespaces", "POST", {"metadata": {"name": name}})
        self.enforce("restricted")

    def enforce(self, level):
        labels = {f"pod-security.kubernetes.io/{mode}": level for mode in ("enforce", "warn")}
        self.api(f"namespaces/{self.name}", "PATCH", {"metadata": {"labels": labels}})

    def helm(self, *arguments, values=None, program="helm"):
        folder, kubeconfig = self.place
        helm = Helm(folder, program, kubeconfig)
        return helm.run(*arguments, "--namespace", self.name, values=values)

    def apply(self, values, release="plant", program="helm"):
        done = self.helm("upgrade", "--install", release, CHART, values=values, program=program)
        assert done.returncode == 0, (done.stderr, *self.kubelets.checks)
        assert "PodSecurity" not in done.stderr

    def get(self, kind):
        found = self.api(f"namespaces/{self.name}/{kind}")["items"]
        return {each["metadata"]["name"]: each for each in found}

    def uids(self, kind="pods"):
        found = self.get(kind).items()
        return {name: each["metadata"]["uid"] for name, each in found if "-check" not in name}

    async def settled(self, *names):
        """Until just these pods run, each from its StatefulSet's newest template."""

        def done():
            sets = self.api(f"/apis/apps/v1/namespaces/{self.name}/statefulsets")["items"]
            pods = [pod for name, pod in self.get("pods").items() if "-check" not in name]
            newest = [each["status"].get("updateRevision") for each in sets]
            return (
                all(
                    s["status"].get("observedGeneration") == s["metadata"]["generation"]
                    for s in sets
                )
                and sorted(pod["metadata"]["name"] for pod in pods) == sorted(names)
                and all(pod["status"]["phase"] == "Running" for pod in pods)
                and all("deletionTimestamp" not in pod["metadata"] for pod in pods)
                and all(p["metadata"]["labels"]["controller-revision-hash"] in newest for p in pods)
            )

        await until(done, seconds=60)
        return self.uids()

    async def is_held_back(self, name):
        """Until the scheduler has turned this pod away for another that has its line."""

        def verdicts():
            assert not self.kubelets.clashes
            pod = self.get("pods").get(name, {})
            return str(pod.get("status", {}).get("conditions"))

        await until(lambda: "anti-affinity" in verdicts(), seconds=60)

    async def hand_over(self):
        """Let the old pods end, and hurry the new ones as the docs say: else it takes 5 minutes."""
        old = {uid for name, uid in self.uids().items() if name in self.kubelets.slow_to_end}
        self.kubelets.slow_to_end = set()
        await until(lambda: not old & {*self.uids().values()})
        selector = "--field-selector=status.phase=Pending"
        command = [need("kubectl"), f"--kubeconfig={self.place[1]}", f"--namespace={self.name}"]
        subprocess.run(
            [*command, f"--cache-dir={self.place[0]}", "delete", "pods", selector], check=True
        )

    async def is_ending(self, name):
        await until(lambda: "deletionTimestamp" in self.get("pods")[name]["metadata"], seconds=60)


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    need("helm"), need("bwrap")
    folder = tmp_path_factory.mktemp("cluster")
    with control_plane(folder) as api:
        yield api, folder / "kubeconfig"


@pytest.fixture
def space(plane, tmp_path):
    api, kubeconfig = plane
    with Kubelets(api, tmp_path).running() as kubelets:
        name = tmp_path.name.replace("_", "-").lower()
        space = Namespace(api, kubelets, tmp_path, kubeconfig, name)
        yield space
        api(f"/apis/apps/v1/namespaces/{name}/statefulsets", "DELETE")
    api(f"namespaces/{name}/pods", "DELETE", {"gracePeriodSeconds": 0})
    assert not kubelets.clashes


@pytest.mark.parametrize("program", ["helm", "helm3"])
async def test_a_restricted_site_is_installed_changed_and_spared_a_bad_config(space, program):
    values = site(f"{program}.invalid") | {
        key: EXTRAS[key] for key in ("networkPolicy", "dashboard")
    }
    values["groups"]["a"]["service"] = {"type": "LoadBalancer"}
    values["groups"]["b"]["service"] = {"type": "NodePort", "nodePort": 30840 + len(program)}
    space.apply(values, program=program)
    pods = await space.settled("plant-a-0", "plant-b-0")
    claims = space.uids("persistentvolumeclaims")
    assert ["is valid" in said for said in space.kubelets.checks] == [True, True]

    def config():
        name = config_map_of(space.get("pods")["plant-a-0"])
        return space.get("configmaps")[name]["data"]["config.toml"]

    values["drives"]["pump4"] = drive("line1", 4)
    space.apply(values | UNCHECKED, program=program)
    assert "pump4" in (good := config())
    assert await space.settled(*pods) == pods

    values["drives"]["pump4"]["pol"] = "1s"
    values["image"] = {"repository": "drivebridge", "tag": "next"}
    assert space.helm("upgrade", "plant", CHART, values=values, program=program).returncode
    assert 'Did you mean "poll"?' in space.kubelets.checks[-1]
    assert config() == good
    assert await space.settled(*pods) == pods

    del values["drives"]["pump4"]["pol"]
    space.apply(values, program=program)
    assert not {*(await space.settled(*pods)).values()} & {*pods.values()}
    assert space.helm("uninstall", "plant", program=program).returncode == 0
    assert space.uids("persistentvolumeclaims") == claims
    assert not any(
        "deletionTimestamp" in c["metadata"] for c in space.get("persistentvolumeclaims").values()
    )


async def test_an_upgrade_ends_the_old_master_before_it_makes_the_new_one(space):
    values = site("upgrade.invalid", a=["line1", "line2", "line3"]) | UNCHECKED
    space.kubelets.never_ready = {"drivebridge:broken"}
    space.apply(values)
    old = await space.settled("plant-a-0")
    space.kubelets.slow_to_end = {"plant-a-0"}
    space.apply(values | {"image": {"repository": "drivebridge", "tag": "broken"}})
    await space.is_ending("plant-a-0")
    assert space.uids() == old
    space.kubelets.slow_to_end = set()
    broken = await space.settled("plant-a-0")
    assert space.helm("rollback", "plant").returncode == 0
    assert old != broken != await space.settled("plant-a-0")


async def test_a_bus_that_changes_groups_waits_for_its_old_master_to_end(space):
    space.apply(site("move.invalid") | UNCHECKED)
    await space.settled("plant-a-0", "plant-b-0")
    space.kubelets.slow_to_end = {"plant-a-0"}
    moved = site("move.invalid", a=["line1"], b=["line2", "line3"]) | UNCHECKED
    for program in ("helm", "helm3"):
        refused = space.helm("upgrade", "plant", CHART, values=moved, program=program)
        assert "buses.line2: It would leave the volume plant-a" in refused.stderr
    space.apply(moved | {"movedBuses": ["line2"]})
    await space.is_ending("plant-a-0")
    await space.is_held_back("plant-b-0")
    await space.hand_over()
    await space.settled("plant-a-0", "plant-b-0")

    # Each now waits for the other, and one has a new name.
    space.kubelets.slow_to_end = {"plant-b-0"}
    moved = site("move.invalid", a=["line2"], c=["line1", "line3"]) | UNCHECKED
    space.apply(moved | {"movedBuses": ["line1", "line2", "line3"]})
    await space.is_held_back("plant-a-0")
    await space.is_held_back("plant-c-0")
    await space.hand_over()
    await space.settled("plant-a-0", "plant-c-0")


async def test_neither_a_second_replica_nor_a_second_release_gets_a_line(space):
    values = site("twice.invalid", a=["line1", "line2", "line3"]) | UNCHECKED
    space.apply(values)
    await space.settled("plant-a-0")
    path = f"/apis/apps/v1/namespaces/{space.name}/statefulsets/plant-a/scale"
    space.api(path, "PATCH", {"spec": {"replicas": 2}})
    await space.is_held_back("plant-a-1")

    other = Namespace(space.api, space.kubelets, *space.place, "elsewhere")
    other.apply(values, release="copy")
    await other.is_held_back("copy-a-0")
    assert other.helm("uninstall", "copy").returncode == 0


async def test_the_demo_and_a_device_plugin_are_restricted_and_the_fallback_is_not(space):
    space.apply({"demo": True} | UNCHECKED, release="demo")
    values = site("serial.invalid") | UNCHECKED
    values["buses"]["line3"] = {"type": "modbus-rtu", "port": "/dev/ttyUSB0"}
    values["groups"]["b"] |= {"node": "edge-2", "serial": {"resources": {"example.com/rs485": 1}}}
    space.apply(values)
    names = ("demo-main-0", "plant-a-0", "plant-b-0")
    await space.settled(*names)
    assert space.get("pods")["plant-b-0"]["spec"]["nodeName"] == "edge-2"

    values["groups"]["b"]["serial"] = {"privileged": True}
    space.helm("upgrade", "plant", CHART, values=values)
    await until(lambda: "violates PodSecurity" in str(space.get("events")), seconds=60)
    space.enforce("privileged")
    space.apply(values | {"logLevel": "debug"})
    await space.settled(*names)
