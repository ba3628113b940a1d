import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cgad import ConfigError
from cgad.config import Config, load_config, parse_settings, presets


def test_precedence_is_preset_then_file_then_settings(tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text("seed: 3\nthreshold:\n  risk: 1e-2\ndiscovery.max_lag: 4\n")
    config = load_config("fast", file, parse_settings(["seed=5"]))
    assert (config.seed, config.threshold.risk, config.discovery.max_lag) == (5, 0.01, 4)


def test_a_new_kind_drops_the_old_kinds_settings():
    config = load_config("fast", {"discovery.alpha": 0.2}, {"discovery.kind": "none"})
    assert config.discovery.kind == "none"


@pytest.mark.parametrize("preset", presets())
def test_a_dumped_configuration_comes_back_over_any_preset(preset):
    config = load_config(preset)
    assert load_config("default", config.model_dump(mode="json")) == config


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        ({"threshold.risc": 1}, "Unknown key 'threshold.risc'. Did you mean 'threshold.risk'"),
        ({"treshold.risk": 1}, "Unknown key 'treshold.risk'.*threshold"),
        ({"discovery.maxlag": 1}, "Did you mean 'discovery.max_lag'"),
        ({"threshold.risk": 2}, "Bad value 2 for 'threshold.risk'.*less than 1"),
        ({"threshold.risk": float("nan")}, "threshold.risk"),
        ({"discovery.max_lag": 10**9}, "discovery.max_lag"),
        ({"model.kind": "os.system"}, "Unknown model.kind 'os.system'.*linear"),
        ({"threshold": 3}, "is a section"),
        ({".".join("a" * 5000): 1}, "nested"),
        ("nowhere.yaml", "Cannot read the configuration nowhere.yaml"),
    ],
)
def test_a_bad_setting_is_named(layer, message):
    with pytest.raises(ConfigError, match=message):
        load_config("fast", layer)


def test_an_unknown_preset_is_named():
    with pytest.raises(ConfigError, match="Unknown preset 'fats'. Did you mean 'fast'"):
        load_config("fats")


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: [", "not valid YAML"),
        ("- seed", "key: value"),
        ("seed: 1\nseed: 2", "'seed' is repeated on line 2"),
        ("seed: !!python/name:print", "not valid YAML"),
        ("seed: " + "[" * 5000, "nested"),
        ("a: &a {b: *a}", "nested"),
        (ALIASES, "values"),
    ],
    ids=range(7),
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(ConfigError, match=message):
        load_config("fast", tmp_path / "bad.yaml")


def test_values_on_the_command_line_stay_as_typed():
    typed = ["a=007", "b=no", "c=,", "d=[x, y]", "e=12", "f=null", "g=a=b", "h='true'", "i=false"]
    assert list(parse_settings(typed).values()) == [
        *("007", "no", ",", ["x", "y"], 12, None, "a=b", "true", False)
    ]


def dotted(tree, prefix=""):
    for key, value in tree.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from dotted(value, f"{prefix}{key}.")


KEYS = sorted({key for name in presets() for key in dotted(load_config(name).model_dump())})
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=5,
)


@settings(max_examples=300)
@given(st.sampled_from(list(presets())), st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=2))
def test_any_mapping_gives_a_configuration_or_a_clear_error(preset, layer):
    with contextlib.suppress(ConfigError):
        assert isinstance(load_config(preset, layer), Config)


@settings(max_examples=200)
@given(st.text(alphabet="sed:[]{}&*!-,'\"\n 1.?<\x00é", max_size=25))
def test_any_text_gives_a_configuration_or_a_clear_error(tmp_path_factory, text):
    file = tmp_path_factory.getbasetemp() / "fuzz.yaml"
    file.write_text(text, "utf-8")
    with contextlib.suppress(ConfigError):
        assert isinstance(load_config("fast", file), Config)
    with contextlib.suppress(ConfigError):
        assert isinstance(load_config("fast", parse_settings([f"seed={text}"])), Config)
