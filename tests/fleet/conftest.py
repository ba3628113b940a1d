import pytest

from tests.plants import faulty, plant, timed


@pytest.fixture
def pumps(tmp_path):
    """Normal and new files of five pumps. Only the new data of p3 holds a fault."""
    files = {"normal": [], "new": []}
    for number in range(5):
        new = faulty(10 + number) if number == 3 else plant(300, 10 + number)
        for kind, table in {"normal": plant(600, number), "new": new}.items():
            path = tmp_path / kind / f"p{number}.csv"
            path.parent.mkdir(exist_ok=True)
            timed(table).to_csv(path)
            files[kind].append(path)
    return files["normal"], files["new"]
