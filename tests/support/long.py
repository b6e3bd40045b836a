"""The tests that run only with --long. Everyday runs leave them out, and CI runs them all."""

import inspect
import re
from collections import Counter

_FILES = (
    # Seeded walks over every family, and whole plants.
    "adapters/test_walks.py",
    "adapters/test_claim_walks.py",
    "adapters/test_limit_walks.py",
    "host/gate/test_no_unasked_start.py",
    "host/test_full_line.py",
    "adapters/toshiba/test_five_inverters.py",
    "host/reports/test_daily_figures.py::test_a_month",
    "soak/test_soak.py",
    "test_benchmark.py",
    # The bridge as a process, on lines that take real time.
    "test_guide.py",
    "cli/test_end_to_end.py::test_a_",
    "cli/test_examples.py",
    "cli/test_ordinary_line.py",
    "cli/test_pump_station",
    "cli/test_reloads_with_every_output.py",
    "cli/test_scan.py",
    "cli/test_status.py",
    "buses/test_rs485.py",
    "buses/profibus/test_drives_that_leave.py",
    # Outages and rate limits of a real broker.
    "outputs/mqtt/test_cloud.py",
    "outputs/mqtt/test_limits.py",
    "outputs/mqtt/test_name_claim.py",
    "outputs/mqtt/test_outages.py",
    # OPC UA at its limits, and with clients in other processes.
    "outputs/opcua/test_large_requests.py",
    "outputs/opcua/test_peer_subscriptions.py",
    "outputs/opcua/test_roles.py::test_node_opcua",
    # A browser, a container or a cluster.
    "outputs/web/test_page",
    "deploy/test_cluster.py",
    "deploy/test_image.py",
    "deploy/test_pod.py",
)
_CASES = 2  # of each test that runs an event loop, which is nearly always a whole bridge
# Conformance keeps a family in code, one from a profile, and one on PROFIBUS.
_SAMPLE = re.compile(r"parker-890 rtu|abb-acs\b|imo-hd2 dp")


def long_ones(items):
    cases = Counter()
    for item in items:
        name = item.nodeid.removeprefix("tests/")
        cases[test := name.partition("[")[0]] += 1
        if name.startswith("adapters/test_conformance.py::TestBuiltIn"):
            is_long = not _SAMPLE.search(name)
        else:
            runs_a_loop = inspect.iscoroutinefunction(inspect.unwrap(item.function))
            is_long = name.startswith(_FILES) or (runs_a_loop and cases[test] > _CASES)
        if is_long:
            yield item
