"""Text that is not Unicode."""

import pytest

from cgad import read_table
from cgad.config.data import DataConfig
from cgad.core import notes
from cgad.io.reader import load_table
from cgad.io.schema import Schema


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("温度,压力", "gbk"),
        ("流量,电流", "gbk"),
        ("1号泵轴承温度(℃),ΔP", "gbk"),
        ("Température,b", "gbk"),
        ("온도,압력", "cp949"),
        ("1호펌프 유량,탱크 수위", "cp949"),
        ("溫度,壓力", "big5"),
        ("温度センサー,b", "cp932"),
        ("Температура воды,b", "cp1251"),
        ("Θερμοκρασία,b", "cp1253"),
        ("Ciśnienie,b", "cp1250"),
        ("Größe °C,Vazão m³/h", "cp1252"),
    ],
)
def test_a_few_words_show_the_code_page(header, encoding, save):
    with notes.collect() as said:
        frame = read_table(save(f"{header}\n1,2\n3,4\n".encode(encoding)))
    assert ",".join(frame.columns) == header
    assert "data.encoding" in said[0]


@pytest.mark.parametrize("encoding", ["gbk", "cp949"])
def test_the_names_of_a_model_decide(encoding, save):
    header = "温度,压力".encode("gbk")
    names = tuple(header.decode(encoding).split(","))
    found = load_table(save(header + b"\n1,2\n3,4\n"), DataConfig(), Schema(names))
    assert tuple(found.frame) == names


def test_an_older_model_meets_the_states_that_it_was_trained_on(save):
    from charset_normalizer import from_bytes

    state = "运行".encode("gbk")
    pages = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
    trained_on = str(from_bytes(state, cp_isolation=pages).best())
    schema = Schema.load({"names": ["a", "b"], "states": ["a"], "styles": [], "order": None})
    found = load_table(save(b"a,b\n" + state + b",1\n"), DataConfig(), schema)
    assert found.frame["a"].tolist() == [trained_on]
