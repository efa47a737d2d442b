"""The live page in Chromium, its guards, and the certificates that they rest on."""

import contextlib
import http.client
import ssl
import urllib.parse

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from support.scenarios import demand, diamond, links
from support.testbed import eventually, run, run_json, save

SCRIPT = "<script>alert(1)</script>"
ROUTES = "[...document.querySelectorAll('#routes title')].map(title => title.textContent).join()"


def status(url, method="GET", context=None, **headers):
    place = urllib.parse.urlsplit(url)
    kind = http.client.HTTPSConnection if context else http.client.HTTPConnection
    settings = {"context": context} if context else {}
    with contextlib.closing(kind(place.netloc, timeout=20, **settings)) as connection:
        connection.request(method, "/state.json", headers=headers)
        return connection.getresponse().status


def test_the_page_follows_pairs_a_killed_agent_and_a_restart(testbed, browser):
    document = diamond(links=links(f"S-{SCRIPT}:5 {SCRIPT}-T:5 S-B:15 B-T:15"))
    testbed.start_controller(document, "--dashboard", "127.0.0.1:0")
    url = testbed.dashboard()
    for nodes in ("SBT", (SCRIPT,)):
        testbed.start_agent(nodes)
    browser.open(url)

    def pairs():
        text = browser.value("document.querySelectorAll('dd')[1]?.textContent") or "0"
        return int(text.replace(",", ""))

    eventually(lambda: f"S > {SCRIPT} > T" in browser.value(ROUTES) and pairs())
    assert SCRIPT in browser.value("document.getElementById('nodes').innerText")
    testbed.agents[SCRIPT,].kill()
    eventually(lambda: browser.value(ROUTES) == "d1: S > B > T")
    eventually(lambda: SCRIPT in browser.value("document.getElementById('events').innerText"))
    assert browser.value("document.scripts.length") == 1
    assert not browser.seen("Log.entryAdded", "Page.javascriptDialogOpening")
    assert [status(url), status(url, "POST"), status(url, Host="other.example")] == [200, 405, 403]
    testbed.controller.kill()
    eventually(lambda: "no answer" in browser.value("document.body.innerText"))
    before = pairs()
    testbed.start_controller(None, "--dashboard", urllib.parse.urlsplit(url).netloc)
    eventually(lambda: pairs() > before)
    assert not browser.seen("Runtime.exceptionThrown")
    asked = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
    assert all(each.startswith((url, "data:")) for each in asked)


def test_the_page_leaves_loopback_only_like_the_service(tmp_path):
    flags = ("--state", tmp_path / "state.db", "--dashboard", "0.0.0.0:0")
    assert "--tls" in run("controller", save(tmp_path, diamond()), *flags, status=2).stderr


def test_under_tls_the_page_needs_a_client_and_certificates_pass_strict_checks(testbed):
    folder = testbed.folder
    run("certs", save(folder, diamond()), "--out", folder)
    # The authority as the first release made it, with neither key usage nor identifier.
    new = x509.load_pem_x509_certificate((folder / "ca.pem").read_bytes())
    dates = new.not_valid_before_utc, new.not_valid_after_utc
    old = x509.CertificateBuilder(new.subject, new.subject, new.public_key(), 1, *dates)
    key = serialization.load_pem_private_key((folder / "ca-key.pem").read_bytes(), None)
    old = old.add_extension(x509.BasicConstraints(True, None), True).sign(key, hashes.SHA256())
    (folder / "ca.pem").write_bytes(old.public_bytes(serialization.Encoding.PEM))
    run("certs", folder / "scenario.json", "--out", folder)
    flags = ("--tls", folder / "controller", "--dashboard", "127.0.0.1:0")
    testbed.start_controller(diamond(), *flags, tls=folder / "client")
    url = testbed.dashboard()

    def context(role):
        made = ssl.create_default_context(cafile=folder / "client/ca.pem")
        made.verify_flags |= ssl.VERIFY_X509_STRICT
        if role:
            made.load_cert_chain(folder / role / "cert.pem", folder / role / "key.pem")
        return made

    assert [status(url, context=context(role)) for role in ("client", "agents/A")] == [200, 403]
    with pytest.raises(OSError):
        status(url, context=context(None))


def test_an_agent_of_two_thousand_nodes_connects_and_talks_to_its_peers(testbed):
    many, folder = tuple(f"n{index}" for index in range(2000)), testbed.folder
    document = {"nodes": [{"name": name} for name in many], "links": links("S-n0:5 n0-T:5")}
    document["demands"] = [demand("S", "T")]
    grouping = [word for node in many for word in ("--agent", "many", node)]
    made = run_json("certs", save(folder, document), "--out", folder, *grouping)
    testbed.start_controller(document, "--tls", made["controller"], tls=made["client"])
    fewer = ("--controller", testbed.address, "--node", "n0", "--tls", folder / "agents/many")
    assert "exactly those" in run("agent", *fewer, status=1).stderr
    for nodes, name in ((many, "many"), ("S", "S"), ("T", "T")):
        testbed.start_agent(nodes, "--tls", folder / "agents" / name)
    testbed.await_pairs("Sn0T")
