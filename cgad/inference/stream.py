"""The public face of scoring rows as they arrive."""

from typing import Any

from cgad.core.files import PathLike
from cgad.inference.scorer import Scorer
from cgad.results import Result


class Stream:
    """Scores rows as they arrive, exactly as one batch of them would be scored.

    Made by ``Detector.stream``, not directly. Its memory does not grow with the number of rows.

    Example:
        >>> import cgad, numpy as np, pandas as pd
        >>> pump, noise = np.random.default_rng(0).normal(size=(2, 600))
        >>> normal = pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise})
        >>> detector = cgad.Detector("fast").fit(normal)
        >>> stream = detector.stream()
        >>> chunks = [stream.update(normal[:10]).score, stream.update(normal[10:]).score]
        >>> np.allclose(pd.concat(chunks), detector.score(normal).score, equal_nan=True)
        True
    """

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer

    def update(self, rows: Any) -> Result:
        """Score the next rows.

        Args:
            rows: A DataFrame, a 2-D array or a path; or one row as a Series or dict.

        Returns:
            The scores of these rows. An event that is still open appears in each result, as
            ``ongoing``, until it has ended. Its ``start`` and ``end`` count from the stream's
            first row.

        Raises:
            DataError: The rows cannot be read, or lack a signal of the model.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> pump, noise = np.random.default_rng(0).normal(size=(2, 600))
            >>> normal = pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise})
            >>> detector = cgad.Detector("fast").fit(normal)
            >>> stream = detector.stream()
            >>> _ = stream.update(normal[:100])
            >>> stream.update({"pump": 0.0, "flow": 50.0}).alarm.to_dict()
            {100: True}
        """
        return self._scorer.update(rows)

    def save(self, path: PathLike) -> None:
        """Write the stream's state to one file, which ``Detector.stream(path)`` goes on from.

        Args:
            path: The file. An earlier one is replaced only once the new one is whole.

        Raises:
            CgadError: The file cannot be written.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> pump, noise = np.random.default_rng(0).normal(size=(2, 600))
            >>> normal = pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise})
            >>> detector = cgad.Detector("fast").fit(normal)
            >>> stream = detector.stream()
            >>> _ = stream.update(normal[:100])
            >>> stream.save("pump.state")
            >>> restarted = detector.stream("pump.state")
            >>> restarted.update({"pump": 0.0, "flow": 0.0}).score.index.tolist()
            [100]
        """
        self._scorer.save(path)
