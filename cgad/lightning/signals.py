"""What a module is told of its signals, and how that is kept in a checkpoint."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from cgad.core import notes
from cgad.core.series import Signals
from cgad.errors import ConfigError, DataError

if TYPE_CHECKING:
    from cgad.lightning.data_module import WindowDataModule


class SignalNames(list[str]):
    """The names of the signals in the order of a window's columns, with their kinds and scales."""

    def __init__(self, prepared: Signals, source: "WindowDataModule | None" = None) -> None:
        super().__init__(prepared.names)
        self.prepared = prepared
        self.source = source
        """Holds the training rows, from which a network may take its start. It is not copied."""

    def __reduce__(self) -> tuple[Any, ...]:
        return SignalNames, (self.prepared,)

    def plain(self) -> dict[str, Any]:
        """Lists, numbers and text, which ``torch.load(weights_only=True)`` accepts."""
        return {
            key: value.tolist() if isinstance(value, np.ndarray) else value
            for key, value in self.prepared.state_dict().items()
        }

    def check_same(self, other: Signals) -> None:
        """Refuse rows that are prepared otherwise, on which the weights would mean nothing."""
        own = self.prepared
        if own.names != other.names:
            raise DataError(
                f"The module was made for the signals {notes.listing(own.names)}, and the data "
                f"has {notes.listing(other.names)}. Make the module from this data's `signals`."
            )
        same = np.isclose(own.scale, other.scale, rtol=1e-6, atol=0)
        same &= np.abs(own.centre - other.centre) <= 1e-6 * own.scale
        same &= np.equal(own.kinds, other.kinds) & np.equal(own.transforms, other.transforms)
        if not same.all():
            raise DataError(
                f"The data is scaled otherwise than the module's own in "
                f"{notes.listing(np.array(own.names)[~same])}. Give a WindowDataModule of the "
                "table and settings that the module was made for. Its `dataloader(new)` takes "
                "other tables, and so does a detector's `calibrate`."
            )


def as_signal_names(given: Any) -> SignalNames:
    """Take ``data.signals``, a model's ``Signals``, or what ``SignalNames.plain`` gave."""
    if isinstance(given, SignalNames):
        return given
    if isinstance(given, Mapping) and "kinds" in given:
        arrays = {key: np.array(value) for key, value in given.items() if isinstance(value, list)}
        words = {key: given[key] for key in ("names", "kinds", "transforms") if key in given}
        given = Signals.load({**given, **arrays, **words})
    if not isinstance(given, Signals):
        raise ConfigError(
            f"A module needs the `signals` of a WindowDataModule, not a {type(given).__name__}: "
            "they carry each signal's kind and scale. Write Module(data.signals)."
        )
    return SignalNames(given)
