"""What ``read_table`` gives is a plain DataFrame, which the same settings do not reshape again."""

import pytest

from cgad.config.data import DataConfig
from cgad.io import load_table, read_table

FORMS = {
    "transposed": (lambda f: f.T.to_csv(header=False, index=False), {"transpose": True}),
    "transposed with times": (
        lambda f: f.reset_index().T.to_csv(header=False),
        {"transpose": True},
    ),
    "long": (
        lambda f: f.melt(var_name="what", value_name="much", ignore_index=False).to_csv(),
        {"tag": "what", "value": "much"},
    ),
    "resampled": (lambda f: f.drop(f.index[20:50]).to_csv(), {"resample": "30min"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_reshaping_twice_is_reshaping_once(form, plant, save, same):
    write, options = FORMS[form]
    frame = read_table(save(write(plant.drop(columns="valve"))), **options)
    assert frame.shape[1] == 3 and not frame.attrs
    same(load_table(frame, DataConfig(**options)).frame, frame)


def test_the_schema_is_returned_beside_the_table(plant, save):
    path = save(plant.to_csv(sep=";", decimal=",", date_format="%m/%d/%Y %H:%M"))
    schema = load_table(path, DataConfig()).schema
    assert (schema.order, schema.styles["flow"].decimal) == ("mdy", ",")
