"""Against a real Prometheus on 127.0.0.1, whose history promtool writes."""

import json
import re
import subprocess
import sys
import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlencode

import numpy as np
import pandas as pd
import pytest
import yaml

import cgad
from cgad.config.load import conf_folder
from cgad.monitor.outputs.metrics import METRICS
from cgad.monitor.state.store import Store
from tests.monitor.helpers import fetch, free_port, parsed, records, until, write_config
from tests.plants import NAMES, plant

RULES = conf_folder() / "monitor" / "alerts.yaml"


@pytest.fixture
def prometheus(program, launch, tmp_path):
    """Starts a server on a history of {selector: Series by Unix time}, and gives its URL."""

    def start(history, **config):
        lines = [f"{name} {v!r} {t}\n" for name, one in history.items() for t, v in one.items()]
        (tmp_path / "history").write_text("".join(lines) + "# EOF\n")
        tool = [program("promtool"), "tsdb", "create-blocks-from", "openmetrics"]
        subprocess.run([*tool, "history", "tsdb"], cwd=tmp_path, check=True, capture_output=True)
        (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
        address = f"127.0.0.1:{free_port()}"
        launch(
            "prometheus",
            program("prometheus"),
            f"--config.file={tmp_path / 'prometheus.yml'}",
            f"--storage.tsdb.path={tmp_path / 'tsdb'}",
            f"--web.listen-address={address}",
        )
        until(lambda: fetch(f"http://{address}/-/ready")[0] == 200)
        return f"http://{address}"

    return start


def test_pull_pages_names_series_and_leaves_gaps(prometheus, run_cli, tmp_path):
    first = int(time.time()) // 3600 * 3600 - 6 * 3600
    full = pd.Series(np.arange(12_000.0), first + np.arange(12_000))
    holed = full.drop(full.index[5000:5400])
    history = {'load{job="x",host="a"}': full, 'load{job="x",host="=b"}': holed, "fan": full * 2}
    url, out = prometheus(history), tmp_path / "out.csv"
    span = "--start", first, "--end", full.index[-1], "--out", out
    queries = "--query", '{__name__=~"load|fan"}', "--query", "total=sum(load)"
    assert run_cli("pull", url, *queries, *span, "--step", "1s")[0] == 0
    table = cgad.read_table(out)
    assert sorted(table) == ["fan", 'load{host="=b"}', 'load{host="a"}', "total"]
    assert table.index.as_unit("s").asi8.tolist() == full.index.tolist()
    np.testing.assert_array_equal(table['load{host="a"}'], full)
    np.testing.assert_array_equal(table['load{host="=b"}'], holed.reindex(full.index))
    assert (
        run_cli("pull", url, "--query", "load", "--query", "fan", *span, "--entity", "host")[0] == 0
    )
    by_host = pd.read_csv(out)
    assert (list(by_host), set(by_host["host"])) == (["time", "host", "load", "fan"], {"a", "'=b"})
    for query, cause in [("load{", "parse error"), ("nothing", "no series")]:
        code, _, error = run_cli("pull", url, "--query", query, *span)
        assert (code, cause in error) == (2, True)
    source = {"kind": "prometheus", "url": url, "queries": ["load{"]}
    config = write_config(tmp_path, source=source, outputs={"listen": None})
    code, _, error = run_cli("monitor", config, "--once")
    assert (code, "parse error" in error) == (2, True)


class Exporter(BaseHTTPRequestHandler):
    """Each pump's row of this second. Once ``fault`` is set, pump b's flow reads too high."""

    def do_GET(self):
        lines, now = [], int(time.time())
        for pump, rows in self.server.pumps.items():
            for name, value in rows.loc[now].items():
                value += 60 * (self.server.fault and (pump, name) == ("b", "flow"))
                lines.append(f'pump_{name}{{pump="{pump}"}} {value} {now * 1000}\n')
        self.send_response(200)
        self.send_header("Content-Type", "text/plain; version=0.0.4")
        self.end_headers()
        self.wfile.write("".join(lines).encode())

    def log_message(self, *args):
        pass


def test_a_planted_fault_fires_the_shipped_rule_with_its_cause(prometheus, launch, tmp_path):
    now, port = int(time.time()), free_port()
    times = np.arange(now - 1500, now + 900)
    pumps = {pump: plant(len(times), seed).set_axis(times) for seed, pump in enumerate("ab")}
    with ThreadingHTTPServer(("127.0.0.1", 0), Exporter) as exporter:
        target = f'job="pumps",instance="127.0.0.1:{exporter.server_port}"'
        history = {
            f'pump_{name}{{pump="{pump}",{target}}}': rows.loc[: now - 1, name]
            for name in NAMES
            for pump, rows in pumps.items()
        }
        exporter.pumps, exporter.fault = pumps, False
        threading.Thread(target=exporter.serve_forever, args=(0.05,), daemon=True).start()
        jobs = {"pumps": exporter.server_port, "cgad": port}
        url = prometheus(
            history,
            **{"global": {"scrape_interval": "400ms", "evaluation_interval": "500ms"}},
            rule_files=[str(RULES)],
            scrape_configs=[
                {"job_name": job, "static_configs": [{"targets": [f"127.0.0.1:{own}"]}]}
                for job, own in jobs.items()
            ],
        )
        source = {"kind": "prometheus", "url": url, "queries": ['{__name__=~"pump_.+"}']}
        config = write_config(
            tmp_path,
            source=source | {"step": "1s", "wait": "1s", "entity": "pump"},
            model={"preset": "fast", "rows": 1200, "history": "1h"},
            outputs={"listen": port},
        )
        monitor = launch("monitor", sys.executable, "-m", "cgad", "monitor", config)

        def firing():
            alerts = json.loads(fetch(f"{url}/api/v1/alerts")[1])["data"]["alerts"]
            labels = [alert["labels"] for alert in alerts if alert["state"] == "firing"]
            return [(one["alertname"], one.get("entity"), one.get("signal")) for one in labels]

        until(lambda: fetch(f"http://127.0.0.1:{port}/healthz")[0] == 200)
        assert ("CgadFault", "b", "pump_flow") not in firing()
        exporter.fault = True
        until(lambda: ("CgadFault", "b", "pump_flow") in firing())
        exporter.shutdown()
    metrics = fetch(f"http://127.0.0.1:{port}/metrics")[1]
    assert ({"entity": "b"}, 1) in parsed(metrics)["cgad_alarm"]
    dashboard = json.loads((RULES.parent / "dashboard.json").read_text())
    shown = {}
    for panel in dashboard["panels"]:
        expression = panel["targets"][0]["expr"].replace("$entity", "b")
        query = urlencode({"query": expression.replace("$__interval", "2m")})
        status, answer = fetch(f"{url}/api/v1/query?{query}")
        assert status == 200, panel["title"]
        shown[panel["title"]] = json.loads(answer)["data"]["result"]
    assert [one["value"][1] for one in shown["In alarm"]] == ["1"]
    assert [float(one["value"][1]) > 1 for one in shown["Score over threshold"]] == [True]
    assert "pump_flow" in [one["metric"]["signal"] for one in shown["Leading cause"]]
    monitor.terminate()
    assert monitor.wait(60) == 0
    assert "b" in {record["entity"] for record in records(tmp_path, "event_open")}
    assert "Traceback" not in (tmp_path / "monitor.log").read_text()


def test_the_rules_and_the_dashboard_use_only_metrics_that_exist():
    text = RULES.read_text() + (RULES.parent / "dashboard.json").read_text()
    assert set(re.findall(r"cgad_\w+", text)) <= set(METRICS)


@pytest.mark.parametrize(
    "series, alert",
    [
        ({}, "CgadMonitorDown"),
        ({'up{job="cgad"}': "0x20", "cgad_healthy": "1x20"}, "CgadMonitorDown"),
        ({"cgad_source_up": "0x20"}, "CgadSourceDown"),
        ({"cgad_entities": "0x20"}, "CgadNoData"),
        ({'cgad_entity_state{state="stalled"}': "1x20"}, "CgadNotWatching"),
        ({"cgad_recorded_ratio": "0x20"}, "CgadUntrained"),
        ({'cgad_dead_signal{how="stuck"}': "1x20"}, "CgadDeadSensor"),
        ({"cgad_output_up": "0x20"}, "CgadOutputDown"),
        ({"cgad_output_rejected": "1x20"}, "CgadRecordRejected"),
        ({"cgad_healthy": "0x20"}, "CgadUnhealthy"),
        ({'cgad_entity_state{state="watching"}': "1x20", "cgad_alarm": "0x20"}, None),
    ],
)
def test_each_kind_of_silence_fires_its_rule(program, tmp_path, series, alert):
    series = {"cgad_healthy": "1x20"} | series if series else {}
    expected = [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else []
    query = 'count by (alertname) (ALERTS{alertstate="firing"})'
    test = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [{"expr": query, "eval_time": "20m", "exp_samples": expected}],
    }
    (tmp_path / "test.yml").write_text(
        yaml.safe_dump({"rule_files": [str(RULES)], "tests": [test]})
    )
    command = [program("promtool"), "test", "rules", tmp_path / "test.yml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_query_that_fails_for_a_while_holds_up_no_later_row(prometheus, tmp_path, run_cli):
    """While two versions of a series overlap, a join with it is refused. One host is all NaN."""
    last = int(time.time()) // 60 * 60
    load = pd.Series(np.arange(300.0), last - 60 * np.arange(300)[::-1])
    one = load * 0 + 1
    history = {'load{host="a"}': load, 'load{host="idle"}': load * np.nan}
    history |= {'info{v="1"}': one.iloc[:150], 'info{v="2"}': one.iloc[150:]}
    source = {"kind": "prometheus", "url": prometheus(history), "entity": "host", "max_entities": 1}
    source["queries"] = {"load": "load", "joined": "load * on () group_left info"}
    config = write_config(tmp_path, source=source, model={"rows": 400}, outputs={"listen": None})
    assert run_cli("monitor", config, "--once")[0] == 0
    with closing(Store(tmp_path / "m.monitor")) as store:
        rows = store.rows("a", 0, 290)[1].frame("UTC")
    assert rows["load"].tolist() == list(range(290))
    gaps = set(np.flatnonzero(rows["joined"] != rows["load"]))
    assert set(range(150, 154)) <= gaps <= set(range(150, 156))
    told = " ".join(one["text"] for one in records(tmp_path))
    assert ("duplicate series" in told, "max_entities" in told) == (True, False)
    source["queries"] = ["info * on () load"]
    code, _, error = run_cli(
        "monitor", write_config(tmp_path, source=source, outputs={"listen": None}), "--once"
    )
    assert (code, "duplicate series" in error) == (2, True)
