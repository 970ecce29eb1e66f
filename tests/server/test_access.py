import shutil
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
import trustme
from google.protobuf.message_factory import GetMessageClass
from msgspec.structs import replace

from cac_controller import (
    Call,
    Client,
    Flexible,
    Network,
    Quota,
    Recurrence,
    State,
    TenantRules,
    TrafficClass,
)
from cac_controller.client import (
    Exhausted,
    NotFound,
    PermissionDenied,
    Unauthenticated,
    Unavailable,
)
from cac_controller.model.callers import Caller, Role
from cac_controller.model.outcomes import Summary
from cac_controller.server.access import RULES, Gate
from cac_controller.server.callers import grant, read_entries, revoke
from cac_controller.server.serve import SERVICES
from tests.support.builders import NET, T0, alternative, call, hoses
from tests.support.service import Service, eventually

METHODS = [method for service in SERVICES for method in service.methods]
CALLERS = {
    "root": (Role.ADMIN, ""),
    "red": (Role.BROKER, "red"),
    "blue": (Role.BROKER, "blue"),
    "eye": (Role.VIEWER, ""),
}


@pytest.fixture
def secured(database, tmp_path):
    tokens = {
        name: grant(tmp_path / "access.json", name, *rest, "") for name, rest in CALLERS.items()
    }
    with Service(
        database, access_file=tmp_path / "access.json", max_watchers=2, max_pending_per_tenant=2
    ) as service:
        service.tokens = tokens
        service.clients = {
            name: Client(service.address, token=token, retry_for=0)
            for name, token in tokens.items()
        }
        service.clients["root"].apply_network(
            NET, Network(hoses=hoses(), quotas=(Quota("red", 90), Quota("blue", 90)))
        )
        yield service
        for client in service.clients.values():
            client.close()


def test_every_rpc_has_a_rule_and_the_server_applies_it(secured):
    assert {method.name for method in METHODS} == RULES.keys()
    for method in METHODS:
        rpc = secured.channel.unary_stream(f"/{method.containing_service.full_name}/{method.name}")
        for name, token in [*secured.tokens.items(), ("forger", "cac_guess"), ("nobody", None)]:
            answer = rpc(
                GetMessageClass(method.input_type)().SerializeToString(),
                metadata=[("authorization", f"Bearer {token}")] * bool(token),
            )
            try:
                list(answer)
            except grpc.RpcError:
                assert answer.code() is not grpc.StatusCode.OK
            assert (answer.code() is grpc.StatusCode.UNAUTHENTICATED) == (name not in CALLERS)
            assert (answer.code() is grpc.StatusCode.PERMISSION_DENIED) == (
                name in CALLERS and CALLERS[name][0] not in RULES[method.name]
            )
    writes = {method.name for method in METHODS if "request_id" in method.input_type.fields_by_name}
    assert not any(Role.VIEWER in RULES[name] for name in writes)


@pytest.mark.postgres
def test_a_tenant_cannot_reach_anothers_call(secured):
    red, blue = secured.clients["red"], secured.clients["blue"]
    before = red.admit_call(NET, call("secret", 60), hold=60)
    for tenant, error in (("", NotFound), ("red", PermissionDenied)):
        for attempt in (blue.get_call, blue.cancel_call, blue.confirm_call):
            with pytest.raises(error):
                attempt(NET, "secret", tenant=tenant)
        with pytest.raises(error):
            blue.modify_call(NET, call("secret", 1, tenant=tenant))
    assert red.get_call(NET, "secret") == before
    assert blue.admit_call(NET, call("mine", 60)).state is State.REJECTED
    seen = repr([list(blue.list_calls(NET)), secured.revisions(client=blue), blue.get_network(NET)])
    assert "mine" in seen and "secret" not in seen and "'red'" not in seen


@pytest.mark.postgres
def test_ids_of_calls_and_requests_belong_to_their_tenant(secured):
    for name in ("red", "blue"):
        assert (
            secured.clients[name].admit_call(NET, call("same", 10), request_id="same").call.tenant
            == name
        )
    assert [revision.actor for revision in secured.revisions(client=secured.clients["eye"])] == [
        "root",
        "red",
        "blue",
    ]


def test_limits_on_pending_calls_and_watchers_are_each_callers_own(secured):
    red, blue = secured.clients["red"], secured.clients["blue"]
    red.submit_calls(NET, [call("x", 1), call("y", 1)])
    with pytest.raises(Exhausted):
        red.submit_calls(NET, [call("z", 1)])
    blue.submit_calls(NET, [call("z", 1)])
    watches = [client.watch_events(NET) for client in (red, red, blue)]
    assert all(next(watch).events for watch in watches)
    with pytest.raises(Exhausted):
        next(red.watch_events(NET))
    watches[0].close()
    eventually(lambda: secured.running.gate.watchers["red"] == 1)


def test_the_rate_limit_refills_with_time():
    clock = [0.0]
    gate, red = Gate(None, 2, 1, lambda: clock[0]), Caller("red", Role.BROKER, "red")
    gate.spend(red), gate.spend(red), gate.spend(Caller("blue", Role.BROKER, "blue"))
    with pytest.raises(Exhausted):
        gate.spend(red)
    clock[0] = 0.5
    gate.spend(red)


def test_tokens_are_stored_hashed_and_can_be_revoked(secured, tmp_path, caplog):
    path = tmp_path / "access.json"
    revoke(path, "red")
    secured.running.gate.callers.reload()
    with pytest.raises(Unauthenticated):
        secured.clients["red"].list_networks()
    assert not any(token in path.read_text() + caplog.text for token in secured.tokens.values())
    shutil.copy(__file__, path)
    secured.running.gate.callers.reload()
    assert secured.clients["blue"].list_networks() == [NET]


def test_mutual_tls_maps_a_certificate_to_a_role(database, tmp_path):
    authority, files = trustme.CA(), {}
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    for name, issuer in {
        "127.0.0.1": authority,
        "ops.example": authority,
        "guest.example": authority,
        "forged": trustme.CA(),
    }.items():
        issued = issuer.issue_cert("ops.example" if name == "forged" else name)
        issued.private_key_and_cert_chain_pem.write_to_path(
            files.setdefault(name, tmp_path / f"{name}.pem")
        )
    grant(tmp_path / "access.json", "ops", Role.ADMIN, "", "ops.example")
    tls = {"tls_cert": files["127.0.0.1"], "tls_key": files["127.0.0.1"], "tls_client_ca": ca}
    with Service(database, access_file=tmp_path / "access.json", **tls) as service:

        def networks_seen_by(name):
            with Client(
                service.address, ca=ca, cert=files.get(name), key=files.get(name), retry_for=0
            ) as client:
                return client.list_networks()

        assert networks_seen_by("ops.example") == []
        for name, error in (
            ("guest.example", Unauthenticated),
            ("forged", Unavailable),
            ("none", Unavailable),
        ):
            with pytest.raises(error):
                networks_seen_by(name)
        with pytest.raises(Unavailable):
            service.client.list_networks()


def test_a_tenants_rules_limit_what_it_may_ask_for_and_no_other_tenant(secured):
    root, red, blue = (secured.clients[name] for name in ("root", "red", "blue"))
    root.set_traffic_classes(NET, [TrafficClass("voice", 46), TrafficClass("bulk", 8)])
    before = red.admit_call(NET, call("old", 1, 0, 500, 99, traffic_class="voice"))
    root.set_tenant_rules(NET, [TenantRules("red", ("bulk",), 10, 100, 60), TenantRules("green")])
    endless = replace(call("x", 1).alternatives[0], duration=0, open_ended=True)
    for n, (field, wrong, hold) in enumerate(
        [
            ("traffic_class", call("x", 1, traffic_class="voice"), None),
            ("profit", call("x", 1, profit=10.5), None),
            ("duration", call("x", 1, 0, 101), None),
            ("duration", replace(call("x", 1), alternatives=(endless,)), None),
            ("duration", call("x", 1, recurrence=Recurrence("FREQ=DAILY;COUNT=11")), None),
            ("hold", call("x", 1), 61),
        ]
    ):
        with pytest.raises(PermissionDenied, match=f"{field}: the tenant 'red' may"):
            red.admit_call(NET, wrong, hold=hold)
        assert blue.admit_call(NET, replace(wrong, id=f"{n}"), hold=hold).reservation
    with pytest.raises(PermissionDenied, match=r"calls\[1\]"):
        red.submit_calls(NET, [call("fine", 1), call("rich", 1, profit=11)])
    assert red.admit_call(NET, call("x", 1, 0, 100, 10, traffic_class="bulk"), hold=60).reservation
    assert red.modify_call(NET, call("old", 1, 0, 400, 99, traffic_class="voice")) != before
    for field, more in [
        ("traffic_class", call("old", 2, 0, 100, traffic_class="voice")),
        ("profit", call("old", 1, 0, 100, 99, "ba")),
        ("duration", call("old", 2, 0, 400)),
        ("duration", call("old", 1, 0, 401)),
    ]:
        with pytest.raises(PermissionDenied, match=field):
            red.modify_call(NET, more)
    volume = Flexible("a", "b", T0, deadline=T0 + 5000, volume=200, max_bandwidth=50)
    carried = red.admit_call(NET, Call("volume", flexible=(volume,))).call.alternatives
    assert max(one.duration for one in carried) == 100
    assert list(red.get_network(NET).rules) == ["red"]
    root.set_tenant_rules(NET, remove=["red"])
    assert red.admit_call(NET, call("free", 1, profit=99)).reservation


@pytest.mark.postgres
def test_a_tenant_that_may_not_bypass_batches_follows_its_own_share_of_one(secured):
    root, red, blue = (secured.clients[name] for name in ("root", "red", "blue"))
    root.set_tenant_rules(NET, [TenantRules("red", batches_only=True)])
    with pytest.raises(PermissionDenied):
        red.admit_call(NET, call("x", 1))
    id = red.submit_calls(NET, [call("won", 40, profit=5), call("lost", 80, profit=1)])
    with pytest.raises(NotFound):
        blue.get_batch(NET, id)
    blue.submit_calls(NET, [call("secret", 50, profit=777)])
    assert red.get_batch(NET, id).state == "open"
    root.commit_batch(NET)
    share = red.get_batch(NET, id)
    assert (share.state, share.summary) == ("committed", Summary(5, accepted=1, rejected=1))
    with pytest.raises(PermissionDenied):
        red.modify_call(NET, call("won", 41))
    with pytest.raises(PermissionDenied):
        red.modify_call(NET, Call("won", (alternative(40), alternative(40, 50, 900, profit=0))))
    assert red.modify_call(NET, call("won", 39)).reservation.bandwidth == 39


@pytest.mark.postgres
def test_callers_learn_who_they_are_and_a_broker_sees_only_its_own_overview(secured):
    root, red, blue = (secured.clients[name] for name in ("root", "red", "blue"))
    identity = red.get_caller()
    assert identity.caller == Caller("red", Role.BROKER, "red")
    assert (identity.authenticated, identity.time) == (True, secured.now)
    red.admit_call(NET, call("x", 50))
    blue.admit_call(NET, call("y", 5))
    root.set_quotas(NET, [Quota("red", 10)], force=True)
    seen = [client.get_overview(NET) for client in (root, red, blue)]
    assert [(one.reserved, one.without_path) for one in seen] == [(1, 1), (0, 1), (1, 0)]
    assert not seen[2].calls_without_path
    assert [record.call.id for record in blue.list_calls(NET, resource="ingress a")] == ["y"]
    with pytest.raises(PermissionDenied):
        blue.get_call_history(NET, "x", tenant="red")


def test_grants_and_revocations_at_once_all_take_effect(tmp_path):
    path, names = tmp_path / "access.json", [f"n{index}" for index in range(12)]
    with ThreadPoolExecutor(len(names)) as pool:
        list(pool.map(lambda name: grant(path, name, Role.VIEWER, "", ""), names))
        list(pool.map(lambda name: revoke(path, name), names[2:]))
    assert sorted(entry.name for entry in read_entries(path)) == names[:2]
