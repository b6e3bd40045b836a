"""The tests that run only with --long. Everyday runs leave them out, and CI runs them all."""

import re

_FILES = (
    # Seeded walks over every family, and whole plants.
    "adapters/test_walks.py",
    "adapters/test_claim_walks.py",
    "adapters/test_limit_walks.py",
    "host/gate/test_no_unasked_start.py",
    "host/test_full_line.py",
    "host/reports/test_daily_figures.py::test_a_month",
    "soak/test_soak.py",
    "test_benchmark.py",
    # The bridge as a process, on lines that take real time.
    "test_guide.py",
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
# Of these, an everyday run keeps the cases that match.
_FAMILIES = re.compile(r"parker-890 rtu|abb-acs\b|imo-hd2 dp")  # in code, a profile, on PROFIBUS
_SAMPLED = {
    "adapters/test_conformance.py::TestBuiltIn": _FAMILIES,
    "adapters/test_direction.py": _FAMILIES,
    "outputs/test_command_scenarios.py::test_through_every_output": re.compile(r"\bstop\b"),
}


def is_long(test_id):
    name = test_id.removeprefix("tests/")
    for start, sample in _SAMPLED.items():
        if name.startswith(start):
            return not sample.search(name)
    return name.startswith(_FILES)
