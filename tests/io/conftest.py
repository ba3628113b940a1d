import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def plant():
    """What every spelling of the table must read as."""
    random, rows = np.random.default_rng(0), 60
    frame = pd.DataFrame(
        {
            "flow": (1500 + 400 * random.normal(size=rows)).round(2),
            "Température °C": random.normal(size=rows).round(3),
            "rpm": random.integers(900, 3000, rows).astype(float),
            "valve": random.choice(["OPEN", "CLOSED"], rows),
        },
        pd.date_range("2024-03-04 20:00", periods=rows, freq="h", name="time", unit="us"),
    )
    frame.iloc[5, 0] = np.nan
    return frame


@pytest.fixture
def save(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def same():
    def check(found, expected):
        pd.testing.assert_frame_equal(
            found, expected, check_freq=False, check_index_type=False, check_column_type=False
        )

    return check
