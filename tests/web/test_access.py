"""Who gets in, and from where."""

import json
import ssl
from http.client import HTTPSConnection

import pytest
import trustme

from cac_controller.model.callers import Role
from cac_controller.server.callers import grant
from cac_controller.web.console import ACTIONS, PAGES
from cac_controller.web.sessions import SESSION_SECONDS, Sessions
from tests.support.builders import NET, call
from tests.support.commands import cac
from tests.support.service import Service, free_port
from tests.support.web import Web

LIST = "NetworkService/ListNetworks"


def test_nothing_is_shown_or_done_before_signing_in(web):
    for path in PAGES:
        page = web.ask("GET", path)
        assert page.status == 401 and "Sign in" in page.text and f">{NET}<" not in page.text
    assert {web.post(path, {}).status for path in ACTIONS} == {401}
    assert web.post("/sign-in", {"token": "cac_guess"}).status == 401


def test_each_role_sees_what_it_may(web):
    web.root.admit_call(NET, call("x", 1, tenant="red"))
    web.root.admit_call(NET, call("anothers", 1, tenant="blue"))
    refused = {}
    for name, token in web.tokens.items():
        cookie = web.sign_in(token)
        pages = {path: web.ask("GET", f"{path}?id=x&tenant=red", Cookie=cookie) for path in PAGES}
        refused[name] = {path: page.status for path, page in pages.items() if page.status != 200}
        assert ("anothers" in web.ask("GET", "/calls", Cookie=cookie).text) == (name != "red")
        assert ("/call/cancel" in pages["/call"].text) == (name != "eye")
    assert refused == {
        "root": {},
        "red": {"/calendar": 403, "/admin": 403},
        "eye": {"/book": 403, "/admin": 403},
    }
    viewer, broker = (web.sign_in(web.tokens[name]) for name in ("eye", "red"))
    assert {web.post(path, {}, Cookie=viewer).status for path in ACTIONS} == {403}
    assert (
        web.post("/call/cancel", {"id": "anothers", "tenant": "blue"}, Cookie=broker).status == 403
    )


def test_a_cookie_does_not_hold_the_token_and_ends_with_signing_out(web):
    answer = web.post("/sign-in", {"token": web.tokens["root"]})
    cookie, *attributes = answer.headers["set-cookie"].split("; ")
    assert web.tokens["root"] not in cookie and "HttpOnly" in attributes
    assert web.ask("GET", "/", Cookie=cookie).status == 200
    web.post("/sign-out", {}, Cookie=cookie)
    assert web.ask("GET", "/", Cookie=cookie).status == 401


def test_a_session_runs_out():
    now = [0]
    sessions = Sessions(lambda: now[0])
    key = sessions.begin("secret")
    now[0] = SESSION_SECONDS - 1
    assert sessions.token_of(key) == "secret"
    now[0] += 1
    assert sessions.token_of(key) == ""


@pytest.mark.parametrize(
    "foreign",
    [
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Host": "[::1"},
        {"Sec_Fetch_Site": "same-site", "Sec_Fetch_Mode": "navigate"},
    ],
    ids=str,
)
def test_another_sites_page_cannot_act(web, foreign):
    web.root.admit_call(NET, call("x", 1))
    cookie = web.sign_in(web.tokens["root"])
    assert web.post("/call/cancel", {"id": "x"}, Cookie=cookie, **foreign).status == 403
    assert web.rpc(LIST, {}, web.tokens["root"], **foreign).status == 403
    assert web.root.get_call(NET, "x").state == "reserved"
    assert web.post("/call/cancel", {"id": "x"}, Cookie=cookie, Origin=web.url).status == 204


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--listen 0.0.0.0:0", "needs --tls-cert and --tls-key, or else --insecure"),
        ("--listen 127.0.0.1:0 --tls-cert absent --tls-key absent", "--tls-cert: cannot be used"),
        ("--listen nowhere", "is not HOST:PORT"),
    ],
)
def test_it_does_not_start_unsafely(flags, cause):
    result = cac("web", "--server", f"127.0.0.1:{free_port()}", *flags.split())
    assert result.returncode == 2 and cause in result.stderr


def test_under_a_public_name_it_will_not_front_a_controller_without_tokens(service):
    with Web(service.address, "--allow-host", "cac.example") as web:
        for answer in (web.ask("GET", "/", Host="cac.example"), web.rpc(LIST, {}, "anything")):
            assert answer.status == 403 and "no access file" in answer.text


def test_with_mutual_tls_its_certificate_gives_nobody_a_role(tmp_path):
    authority, pem, ca = trustme.CA(), tmp_path / "own.pem", tmp_path / "ca.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    authority.cert_pem.write_to_path(ca)
    grant(access := tmp_path / "access.json", "machine", Role.ADMIN, "", "127.0.0.1")
    token = grant(access, "eye", Role.VIEWER, "", "")
    options = {"tls_cert": pem, "tls_key": pem, "tls_client_ca": ca, "access_file": access}
    flags = ["--tls-cert", pem, "--tls-key", pem, "--ca", ca, "--cert", pem, "--key", pem]
    with (
        Service(str(tmp_path / "cac.db"), **options) as service,
        Web(service.address, *flags) as web,
    ):

        def caller(**headers):
            secure = HTTPSConnection(web.address, context=ssl.create_default_context(cafile=ca))
            headers["Content-Type"] = "application/json"
            secure.request("POST", "/cac_controller.v1.NetworkService/GetCaller", "{}", headers)
            with secure.getresponse() as response:
                return json.load(response)

        assert caller()["code"] == "unauthenticated"
        assert caller(Authorization=f"Bearer {token}")["name"] == "eye"
