"""Deliveries, routes, and what must never get out."""

import json
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from markupsafe import escape

from cgad.monitor.config import Connection
from cgad.monitor.connections import HttpClient, Refused
from cgad.monitor.outputs import courier, delivery, sinks
from tests.monitor.helpers import fetch, parsed, until
from tests.plants import faulty, timed

NEW = timed(faulty())
TOKEN = "s3cr3t-t0ken"


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        status = self.server.status
        status = status(json.loads(body)) if callable(status) else status
        self.server.got.append((status, dict(self.headers), body))
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps({"error": str(self.headers["Authorization"])}).encode())

    def log_message(self, *args):
        pass


@pytest.fixture
def hook(monkeypatch):
    """A server that answers with ``status``, and repeats the token as a careless one might."""
    monkeypatch.setattr(courier, "RETRY", (0.01, 0.02))
    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as server:
        server.got, server.status, server.url = [], 200, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_webhook_that_is_down_gets_everything_later_under_the_same_ids(
    rig, hook, fast_model, monkeypatch, caplog
):
    monkeypatch.setenv("HOOK_TOKEN", TOKEN)
    monkeypatch.setenv("HOOK_URL", f"{hook.url}/{TOKEN}")
    outputs = {"webhook": {"url_env": "HOOK_URL", "token_env": "HOOK_TOKEN"}, "listen": "0"}
    hook.status, monitor = 500, rig(model={"start": str(fast_model)}, outputs=outputs).start()
    monitor.feed(NEW)
    assert not monitor.healthy()
    pages = [
        fetch(monitor.service.server.url + route)[1] for route in ("/", "/healthz", "/metrics")
    ]
    assert "500" in pages[1]
    monitor.stop()
    hook.status = 204
    monitor.start().settle()
    assert monitor.healthy()
    assert [json.loads(body) for status, _, body in hook.got if status == 204] == monitor.records()
    assert hook.got[0][1]["Idempotency-Key"] == monitor.records()[0]["id"]
    assert hook.got[0][1]["Authorization"] == f"Bearer {TOKEN}"
    files = [path.read_bytes() for path in monitor.folder.rglob("*") if path.is_file()]
    assert not any(TOKEN.encode() in content for content in files)
    assert TOKEN not in " ".join([*pages, caplog.text])


def tell(monitor, *texts):
    for text in texts:
        monitor.service._emit("", {"type": "notice", "text": text})
    monitor.settle()


def taken(hook):
    return [json.loads(body)["text"] for status, _, body in hook.got if status == 200]


@pytest.mark.parametrize("status", [400, 403, 413, 500])
def test_a_rejected_record_is_kept_and_shown_and_holds_up_no_other(rig, hook, fast_model, status):
    hook.status = lambda record: status if record["text"].startswith("bad") else 200
    monitor = rig(model={"start": str(fast_model)}, outputs={"webhook": hook.url}).start()
    monitor.feed(NEW[:50])
    assert monitor.healthy()
    tell(monitor, "a", "bad 1", "bad 2", "b", "c", "bad 3")
    assert taken(hook)[-3:] == ["a", "b", "c"]
    tell(monitor.start(), "d")
    until(lambda: monitor.settle() or not monitor.service.status.outputs["webhook"].pending)
    assert taken(hook)[-4:] == ["a", "b", "c", "d"]
    aside = monitor.folder / "m.monitor/rejected-webhook.jsonl"
    bad = [one for one in monitor.records() if one["text"].startswith("bad")]
    assert (len(bad), list(map(json.loads, aside.read_text().splitlines()))) == (3, bad)
    monitor.start().settle()
    (problem,) = monitor.service.status.problems(monitor.now())
    assert aside.name in problem
    assert ({"output": "webhook"}, 1) in monitor.metrics()["cgad_output_rejected"]
    aside.unlink()
    monitor.settle()
    assert monitor.healthy()


@pytest.mark.parametrize("statuses", [[400, 500], [503] * 9, [429] * 9])
def test_a_receiver_that_fails_for_a_while_gets_all_in_order(rig, hook, statuses):
    answers = iter(statuses)
    hook.status = lambda _: next(answers, 200)
    monitor = rig(outputs={"webhook": hook.url}).start()
    tell(monitor, "a", "b", "c")
    until(lambda: len(taken(hook)) >= 3)
    assert taken(hook)[:3] == ["a", "b", "c"]
    assert not list(monitor.folder.rglob("rejected-*"))


def test_records_behind_a_rejected_one_get_through_after_an_outage(rig, hook, monkeypatch):
    hook.status, monitor = 500, rig(outputs={"webhook": hook.url}).start()
    tell(monitor, "bad", "a", "b")
    hook.status = lambda record: 400 if record["text"] == "bad" else 200
    monkeypatch.setattr(courier, "OFFER_AGAIN", 0)
    until(lambda: taken(hook)[:2] == ["a", "b"])


def test_records_that_wait_are_bounded_and_the_loss_is_counted(rig, hook, monkeypatch):
    monkeypatch.setattr(delivery, "MAX_PENDING", 5)
    hook.status, monitor = 500, rig(outputs={"webhook": {"url": hook.url}}).start()
    for _ in range(9):
        monitor.service._emit("", {"type": "notice", "text": "x"})
        monitor.settle()
    assert len(monitor.service._store.records(0, 100)) == 5
    assert monitor.metrics()["cgad_output_dropped_total"][0][1] == len(monitor.records()) - 5


def test_a_token_that_a_server_repeats_is_not_printed(hook, run_cli, tmp_path):
    hook.status = 401
    (tmp_path / "token").write_text(TOKEN + "\n")
    options = "--query", "up", "--start", "now-1h", "--token-file", tmp_path / "token"
    code, _, error = run_cli("pull", hook.url, *options, "--out", tmp_path / "out.csv")
    assert (code, "Bearer ***" in error, TOKEN in error) == (2, True, False)


def test_tls_is_verified(certificates):
    certificate, key = certificates
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        server.got, server.status, url = [], 200, f"https://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            with pytest.raises(Refused, match="Cannot trust"):
                HttpClient(Connection(url=url), "it").post(content="x")
            trusting = HttpClient(Connection(url=url, ca_file=certificate), "it")
            assert trusting.post(content="x")[0] == 200
            assert trusting.post(content="x", most=3) == (200, None)
        finally:
            server.shutdown()


def test_the_file_gets_each_record_once_over_a_torn_line_and_a_rotation(tmp_path, monkeypatch):
    queued = [(n, "", json.dumps({"id": f"m-{n}", "text": "x"})) for n in range(1, 6)]
    path = tmp_path / "events.jsonl"
    path.write_text(f"{queued[0][2]}\n{queued[1][2][:9]}")
    monkeypatch.setattr(sinks, "ROTATE_BYTES", 80)
    sinks.LinesFile(path, "m").send(queued[:3])
    sinks.LinesFile(path, "m").send(queued)
    lines = (tmp_path / "events.jsonl.1").read_text() + path.read_text()
    assert lines.splitlines() == [text for *_, text in queued]


def test_the_routes_only_read_and_names_stay_text(rig, fast_model):
    name = '../<b>"pump"\\ #1+'
    model, outputs = {"start": str(fast_model)}, {"listen": "0"}
    monitor = rig(source={"entity": "pump"}, model=model, outputs=outputs).start()
    url = monitor.service.server.url
    assert url.startswith("http://127.0.0.1:")
    assert (fetch(url + "/healthz")[0], fetch(url + "/livez")[0]) == (503, 200)
    monitor.feed(NEW[:180].assign(pump=name))
    status, text = until(lambda: (found := fetch(url + "/healthz"))[0] == 200 and found)
    assert json.loads(text)["entities"] == {name: {"state": "watching", "alarm": True}}
    assert parsed(fetch(url + "/metrics")[1])["cgad_alarm"] == [({"entity": name}, 1)]
    page = fetch(url)[1]
    assert ("&lt;b&gt;" in page, "<b>" in page) == (True, False)
    monitor.ahead = 3600
    status, report = fetch(url + "/" + page.split('<a href="')[1].split('"')[0])
    assert (status, "likely cause is flow" in report) == (200, True)
    assert "The entity is stalled" in report
    assert f"<h1>{escape(name)}: 1 incident" in report
    assert fetch(url + "/report?entity=other")[0] == 404
    assert fetch(url + "/metrics", method="POST")[0] == 405
    assert fetch(url + "/metrics", headers={"Host": "other.invalid"})[0] == 403
    assert len(list((monitor.folder / "m.monitor/entities").iterdir())) == 1
    assert sinks.topic_level(name + "\n") == '..%2F<b>"pump"\\ %231%2B%0A'
