import signal

import pytest

from cgad.config.load import conf_folder
from cgad.monitor.config import read_config
from cgad.monitor.sources.mqtt import Topics
from cgad.monitor.sources.naming import name_series
from tests.monitor.helpers import write_config

FILE = {"kind": "file", "path": "rows.csv"}
PROMETHEUS = {"kind": "prometheus", "url": "http://127.0.0.1:9", "queries": ["up"]}
MQTT = {"kind": "mqtt", "url": "mqtt://127.0.0.1:9", "topics": "#", "step": "1s"}


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({}, "'source' is missing"),
        ({"source": {"path": "x"}}, "'source.kind' is missing"),
        ({"source": {"kind": "kafka"}}, "Choose from: prometheus, mqtt, file"),
        ({"source": FILE | {"wiat": "1s"}}, "Did you mean 'source.wait'"),
        ({"source": FILE | {"step": "soon"}}, "source.step"),
        ({"source": PROMETHEUS | {"token": "hunter2"}}, "source.token_env"),
        ({"source": PROMETHEUS | {"token_env": "hunter2"}}, "not in the environment"),
        ({"source": PROMETHEUS | {"url": "http://me:hunter2@127.0.0.1"}}, "holds a user"),
        ({"source": PROMETHEUS | {"url": "127.0.0.1:9"}}, "http://HOST:PORT"),
        ({"source": PROMETHEUS | {"url": "https://127.0.0.1:9", "ca_file": "no"}}, "certificates"),
        ({"source": PROMETHEUS | {"queries": []}}, "source.queries"),
        ({"source": PROMETHEUS | {"queries": {"load": None}}}, "'load' must be text"),
        ({"source": FILE, "outputs": {"webhook": "127.0.0.1/hunter2"}}, "http://HOST:PORT"),
        ({"source": MQTT | {"topics": "a/#/b"}}, "the last may be #"),
        ({"source": MQTT, "outputs": {"mqtt": {"url": MQTT["url"]}}}, "its own events"),
        ({"source": FILE, "outputs": {"listen": "everywhere"}}, "HOST:PORT"),
        ({"source": FILE, "outputs": {"events": "rows.csv"}}, "the source's own file"),
        ({"source": FILE, "model": {"preset": "fastt"}}, "Did you mean 'fast'"),
        ({"source": FILE, "model": {"settings": {"threshold.risk": 2}}}, "threshold.risk"),
        ({"source": FILE, "model": {"settings": {"data.resample": "1s"}}}, "source.step"),
        ({"source": FILE, "model": {"start": "nowhere"}}, "No model at"),
        ({"source": FILE, "model": {"periods": "nowhere.csv"}}, "nowhere.csv"),
        ({"source": FILE, "model": {"rows": 500, "max_rows": 400}}, "no model would ever"),
    ],
)
def test_a_bad_configuration_is_refused_with_its_cause(run_cli, tmp_path, settings, cause):
    code, _, error = run_cli("monitor", write_config(tmp_path, **settings), "--once")
    assert (code, cause in error, "hunter2" in error) == (2, True, False), error
    assert not (tmp_path / "m.monitor").exists()


@pytest.mark.parametrize(
    "line, cause",
    [
        ("url: http://127.0.0.1/hunter2: x", "line 4, column 34: mapping values are not allowed"),
        ('url: "http://127.0.0.1/hunter2', "quoted scalar from line 4"),
        ("\turl: hunter2", "found character '\\t'"),
        ("url: [hunter2", "expected ',' or ']'"),
        ("token_env: *hunter2", "undefined alias"),
        ("token_env: !hunter2'", "for the tag"),
        ("token_env: !!int hunter2", "put it in quotes"),
        ("token_env: !!bool hunter2", "put it in quotes"),
        ("token_env: hunter2\x01", "special characters"),
        ("{url:http://127.0.0.1/hunter2}", "Unknown key 'outputs.webhook.url:...'"),
        ("url: [http://127.0.0.1/hunter2]", "Bad value for 'outputs.webhook.url'"),
        ("{url: 'http://127.0.0.1:9', token_file: hunter2}", "the token's file"),
    ],
)
def test_a_slip_in_the_file_is_told_without_its_text(run_cli, tmp_path, line, cause):
    path = tmp_path / "m.yaml"
    path.write_text(f"source: {{kind: file, path: x}}\noutputs:\n  webhook:\n    {line}\n")
    code, _, error = run_cli("monitor", path, "--check")
    assert (code, cause in error, "hunter2" in error) == (2, True, False), error


def test_a_section_may_be_empty_and_an_output_just_its_url(tmp_path):
    outputs = {"webhook": "http://127.0.0.1:9/hook"}
    config = read_config(write_config(tmp_path, source=FILE, model=None, outputs=outputs))
    assert (config.model.preset, config.outputs.webhook.url) == ("default", outputs["webhook"])


def test_a_model_of_another_step_is_refused(run_cli, tmp_path, fast_model):
    path = write_config(tmp_path, source=FILE | {"step": "1s"}, model={"start": str(fast_model)})
    assert "trained on rows 60s apart" in run_cli("monitor", path, "--check")[2]


@pytest.mark.parametrize("name", ["prometheus", "mqtt"])
def test_the_shipped_examples_are_sound(run_cli, name):
    assert run_cli("monitor", conf_folder() / "monitor" / f"{name}.yaml", "--check")[0] == 0


@pytest.mark.parametrize(
    "patterns, topic, expected",
    [
        (["plant/{entity}/#"], "plant/p1/motor/amps", ("p1", "motor/amps")),
        (["plant/{entity}/data"], "plant/p1/data", ("p1", "")),
        (["site/pump", "site/fan"], "site/fan", ("default", "fan")),
        (["site/+/temp"], "site/hall/temp", ("default", "hall")),
        (["site/+/temp"], "site/hall/temp/raw", None),
    ],
)
def test_a_topic_gives_an_entity_and_a_name(patterns, topic, expected):
    assert Topics(patterns).split(topic) == expected


def test_series_are_named_by_the_labels_that_tell_them_apart_and_keep_their_names():
    a, b = ({"job": "node", "host": host, "address": f"{host}:9100"} for host in "ab")
    assert name_series([("load", a), ("load", b), ("up", a)]) == [
        'load{host="a"}',
        'load{host="b"}',
        "up",
    ]
    assert name_series([("up", b)], [("up", a, "up")]) == ['up{host="b"}']
    assert name_series([("up", b)], wanted=['up{job="db"}', 'up{job="node"}']) == ['up{job="node"}']


def test_the_live_demo_names_the_planted_faults(run_cli, rig, tmp_path):
    before = signal.getsignal(signal.SIGINT)
    options = "--live", "--preset", "fast", "--speed", 1e4, "--out", tmp_path
    code, out, told = run_cli("demo", *options)
    assert (code, out.count("Planted at")) == (0, 5)
    for name in ("flow_m3h", "pump_speed_rpm", "motor_current_A", "vibration_mm_s"):
        assert f"likely cause is {name}" in told
    assert (tmp_path / "live" / "report.html").exists()
    assert signal.getsignal(signal.SIGINT) == before
