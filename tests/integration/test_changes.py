"""Changing and deleting slices while their streams run."""

from dataclasses import replace

from edgebasin.api.client.rest import application_path
from edgebasin.testbed import machine, ovs
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import (
    assert_clean,
    assert_lossless,
    by_name,
    flows,
    generations_in_switches,
    measure,
    put,
    running,
    start_streams,
    switch_contents,
    udp,
    vnf_pids,
    wait_for_flow,
    wait_for_log,
    wait_for_slice,
    wait_until_settled,
)
from tests.scenarios import app, scenario

MESH = "a-b b-c c-d d-a a-c"


def test_replanning_loses_nothing_and_other_slices_do_not_notice():
    moving = [app(kind, "d", {"a": 10, "b": 3, "c": 6}, aggregate=kind) for kind in ("sum", "min")]
    lab = running(scenario(MESH, *moving, app("bystander", "d", {"a": 5}, "firewall")))
    bystander = lab.testbed.detail("bystander")
    measurement = start_streams(lab)
    for demand in (500, 20, 3000, 70):
        before = {each.name: lab.testbed.detail(each.name)["generation"] for each in moving}
        lab.client.request("PUT", "/functions/ids", {"demand": demand, "throughput": demand / 5})
        for name, generation in before.items():
            wait_for_slice(lab, name, condition=lambda d, old=generation: d["generation"] != old)
        wait_for_flow(measurement, more=3)
    wait_until_settled(lab)
    for entry in measurement.finish()["applications"]:
        assert_lossless(entry)
    after = lab.testbed.detail("bystander")
    assert (after["generation"], after["stages"][0]["pids"]) == (
        bystander["generation"],
        bystander["stages"][0]["pids"],
    )


def test_a_reading_passes_the_whole_old_chain_or_the_whole_new_one():
    first = app("one", "d", {"a": 20, "b": 10}, "firewall ids")
    lab = running(scenario(MESH, first))
    measurement = start_streams(lab)
    wait_for_flow(measurement)
    put(lab, replace(first, chain=("ids", "slow", "firewall")))
    wait_for_slice(lab, "one")
    wait_for_flow(measurement)
    (entry,) = measurement.finish()["applications"]
    assert entry["sent"] == entry["delivered"]
    assert sorted(chain["passed"] for chain in entry["chains"]) == [
        ["firewall", "ids"],
        ["ids", "slow", "firewall"],
    ]


def test_a_sender_to_the_standing_address_follows_a_change_of_destination():
    first = app("one", "c", {"a": 5}, port=5683)
    lab = running(scenario(MESH, first))
    source = udp(lab, "a")
    for destination in "cd":
        put(lab, replace(first, destination=destination))
        wait_for_slice(lab, "one")
        wait_until_settled(lab)
        sink = udp(lab, destination, 5683)
        source.sendto(destination.encode(), ("10.255.255.253", 5683))
        assert sink.recv(100) == destination.encode()


def test_deleting_leaves_no_rule_group_meter_or_process_and_the_name_can_be_used_again():
    lab = running(scenario(MESH))
    wait_until_settled(lab)
    empty = switch_contents(lab)
    generations = set()
    for aggregate in ("avg", "sum"):
        lab.scenario = replace(
            lab.scenario, applications=(app("one", "d", {"a": 4, "b": 6}, aggregate=aggregate),)
        )
        generations.add(lab.testbed.provision()[0]["generation"])
        assert_clean(measure(lab, 1))
        assert vnf_pids(lab)
        assert switch_contents(lab) != empty
        lab.client.request("DELETE", application_path("one"))
        wait_until_settled(lab)
        assert switch_contents(lab) == empty
        wait_for(lambda: not vnf_pids(lab), "the VNFs to end")
    assert len(generations) == 2


def test_a_rejected_application_says_why_and_is_admitted_when_room_is_made():
    functions = {"big": replace(scenario("a").functions["ids"], demand=30_000)}
    lab = running(
        scenario("a-b", app("first", "b", {"a": 5}, "big"), cloudlets="b", functions=functions)
    )
    put(lab, app("second", "b", {"a": 5}, "big"))
    assert wait_for_slice(lab, "second", "rejected")["reason"]
    lab.client.request("DELETE", application_path("first"))
    wait_for_slice(lab, "second")


def test_a_refused_rule_fails_the_slice_loudly_and_rolls_it_back():
    lab = running(scenario("a-b b-c", app("old", "c", {"a": 5}), cloudlets="b"))
    wait_until_settled(lab)
    before, pids = switch_contents(lab), vnf_pids(lab)
    measurement = start_streams(lab)
    # First a rule of the slice's body is refused, then one that would let its source in.
    for node, table in (("c", 1), ("a", 2)):
        limit = f"flow_limit={len(flows(lab, node, f'table={table}'))}"
        switch = lab.naming.switch(node)
        machine.run(
            "ovs-vsctl",
            "--",
            "--id=@t",
            "create",
            "Flow_Table",
            limit,
            "overflow_policy=refuse",
            "--",
            "set",
            "Bridge",
            switch,
            f"flow_tables={table}=@t",
        )
        put(lab, app("new", "c", {"a": 5}))
        detail = wait_for_slice(lab, "new", "failed")
        assert f"switch {node} refused" in detail["reason"]
        assert "TABLE_FULL" in detail["reason"]
        assert detail["plan"] is None
        if node == "c":
            lab.client.request("DELETE", application_path("new"))
            wait_until_settled(lab)
            assert switch_contents(lab) == before
            wait_for(lambda: vnf_pids(lab) == pids, "the new VNFs to end")
        machine.run("ovs-vsctl", "clear", "Bridge", switch, "flow_tables")
    wait_for_log(lab, "error: slice new has failed")
    wait_for_slice(lab, "new")
    wait_until_settled(lab)
    assert len(generations_in_switches(lab)) == 2
    assert_lossless(by_name(measurement.finish())["old"])


def test_rules_that_somebody_deletes_alters_or_adds_are_put_right():
    lab = running(scenario(MESH, app("one", "c", {"a": 5, "b": 5})))
    wait_until_settled(lab)
    before = switch_contents(lab)
    for tampering in (
        ("del-flows", "s1"),
        ("del-groups", "s2"),
        ("del-meters", "s1"),
        ("mod-flows", "s3", "table=1,actions=drop"),
        ("add-flow", "s2", "ip,nw_ttl=64,actions=drop"),  # a Nicira field, after its prerequisite
        ("add-flow", "s2", "table=20,ct_state=+trk+est,ip,ct_nw_proto=6,actions=drop"),
        ("add-flow", "s3", "table=9,actions=learn(table=9,NXM_OF_IN_PORT[]),resubmit(,10)"),
        ("add-flow", "s4", "priority=999,ip,nw_dst=10.0.0.0/24,actions=flood"),
    ):
        ovs.ofctl(*tampering)
        wait_for(lambda: switch_contents(lab) == before, f"{tampering} to be undone")
    assert "behind the controller's back" in lab.controller_log()
    assert " is down" not in lab.controller_log()
    assert_clean(measure(lab, 1))
