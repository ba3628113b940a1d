"""The base of every LightningModule: all of the training machinery, once."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ClassVar

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from cgad.config import plugins
from cgad.config.base import MAX_LAG
from cgad.core.files import PathLike
from cgad.errors import ConfigError, DataError
from cgad.graph import Graph, as_graph, dump_graph, load_graph
from cgad.io.sources import as_list
from cgad.lightning import export
from cgad.lightning.data_module import WindowDataModule
from cgad.lightning.kernels import working_kernels
from cgad.lightning.signals import SignalNames, as_signal_names
from cgad.lightning.windows import Batch, Batches


def _recording(init: Callable[..., None]) -> Callable[..., None]:
    """Make a constructor save its arguments, and take back the plain values of a checkpoint."""
    signature = inspect.signature(init)

    @wraps(init)
    def recorded(self: "DetectorModule", *args: Any, **kwargs: Any) -> None:
        if type(self).__init__ is not recorded:  # A subclass's constructor is at work already.
            return init(self, *args, **kwargs)
        call = signature.bind(self, *args, **kwargs)
        call.apply_defaults()
        given: dict[str, Any] = {}
        for name, parameter in list(signature.parameters.items())[1:]:
            if parameter.kind is parameter.VAR_KEYWORD:
                given |= call.arguments[name]
            elif parameter.kind is not parameter.VAR_POSITIONAL:
                given[name] = call.arguments[name]
        for name, convert in (("signals", as_signal_names), ("graph", graph_argument)):
            if name in call.arguments:
                given[name] = call.arguments[name] = convert(call.arguments[name])
        init(*call.args, **call.kwargs)
        self._record(given)

    return recorded


def graph_argument(given: Any) -> Graph | None:
    """Take whatever ``Detector`` takes for a graph, or the plain values of a checkpoint."""
    if isinstance(given, Mapping) and "links" in given:
        return load_graph(dict(given))
    return None if given is None else as_graph(given)


class DetectorModule(LightningModule):
    """A network that predicts the last row of a window. Subclass it for a network of your own.

    A subclass writes ``forward``, and ``loss`` unless that is the squared error. Its constructor
    takes ``signals``, then ``graph`` if it wants one, then keywords with defaults, which are saved
    as hyperparameters. It logs ``train_loss``, ``val_loss`` and ``test_loss``, and trains with
    Adam. Any hook of Lightning may be overridden.

    Args:
        signals: The ``signals`` of a ``WindowDataModule``.
        history: How many rows a window holds before its last.
        learning_rate: The step size of Adam.

    Attributes:
        preset: Settings that the preset of a registered subclass has, as for ``Detector``.

    Raises:
        ConfigError: ``signals`` is not a DataModule's, or ``history`` is no number of rows.

    Example:
        >>> import numpy as np, torch
        >>> from cgad.lightning import DetectorModule, WindowDataModule
        >>> class VAR(DetectorModule):
        ...     def __init__(self, signals, lags=2):
        ...         super().__init__(signals, history=lags)
        ...         self.linear = torch.nn.Linear(lags * len(signals), len(signals))
        ...     def forward(self, windows, seen):
        ...         return self.linear(windows[:, :-1].flatten(1))
        >>> data = WindowDataModule(np.random.default_rng(0).normal(size=(400, 3)))
        >>> dict(VAR(data.signals).hparams)
        {'lags': 2}
    """

    preset: ClassVar[Mapping[str, Any]] = {}
    _registrable: ClassVar[bool] = True
    _stretch = 1
    """As ``Network.stretch``. A user's network is promised single windows."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "__init__" in vars(cls):
            cls.__init__ = _recording(cls.__init__)  # type: ignore[method-assign]

    @_recording
    def __init__(self, signals: SignalNames, history: int = 0, learning_rate: float = 1e-3) -> None:
        super().__init__()
        if not isinstance(history, int) or not 0 <= history <= MAX_LAG:
            raise ConfigError(f"history is {history!r}; give a number of rows up to {MAX_LAG}.")
        self._signals = as_signal_names(signals)
        self.history, self.learning_rate = history, learning_rate
        self._graph: dict[str, Graph | None] = {}
        """The constructor's ``graph`` under that name, if it takes one."""
        self._logs = True

    @property
    def signals(self) -> list[str]:
        """The names of the columns of a window, and of a prediction.

        Example:
            >>> import numpy as np, pandas as pd
            >>> from cgad.lightning import AE, WindowDataModule
            >>> normal = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 2)), None, [*"ab"])
            >>> AE(WindowDataModule(normal).signals).signals
            ['a', 'b']
        """
        return self._signals

    def forward(self, windows: Tensor, seen: Tensor) -> Tensor:
        """The prediction: what the last row of each window should be.

        A detector scores the last row's distance from it, so a forecaster must not read that row.

        Args:
            windows: [batch, history + 1, signals], scaled, the oldest row first.
            seen: Of the same shape; False where a cell fills a gap or pads the start of a run.

        Returns:
            [batch, signals], scaled as the windows are.

        Raises:
            NotImplementedError: A subclass did not write it.

        Example:
            >>> import numpy as np
            >>> from cgad.lightning import AE, WindowDataModule
            >>> data = WindowDataModule(np.random.default_rng(0).normal(size=(400, 3)))
            >>> AE(data.signals)(*next(iter(data.val_dataloader()))).shape
            torch.Size([100, 3])
        """
        raise NotImplementedError(f"{type(self).__name__} needs a forward(windows, seen).")

    def loss(self, windows: Tensor, seen: Tensor) -> Tensor:
        """What training lowers: by default the mean squared error of the observed last rows.

        Args:
            windows, seen: As for ``forward``.

        Returns:
            The batch's mean, a scalar. ``CVAEEnsemble`` gives one for each member.

        Raises:
            DataError: The prediction is not [batch, signals].

        Example:
            >>> import numpy as np
            >>> from cgad.lightning import AE, WindowDataModule
            >>> data = WindowDataModule(np.random.default_rng(0).normal(size=(400, 3)))
            >>> AE(data.signals).loss(*next(iter(data.val_dataloader()))).shape
            torch.Size([])
        """
        return ((self._outputs(windows, seen)[0] - windows[:, -1]).square() * seen[:, -1]).mean()

    def export(self) -> torch.export.ExportedProgram:
        """The network as a program of torch's operators, for any batch size, in single precision.

        Returns:
            A program from ``(windows, seen)`` to a tuple: the prediction, and the network's own
            score if it has one. ``torch.export.save`` writes it to a file.

        Example:
            >>> import numpy as np
            >>> from cgad.lightning import AE, WindowDataModule
            >>> data = WindowDataModule(np.random.default_rng(0).normal(size=(400, 3)))
            >>> program = AE(data.signals).export()
            >>> expected, score = program.module()(*next(iter(data.val_dataloader())))
            >>> expected.shape, score.shape
            (torch.Size([100, 3]), torch.Size([100]))
        """
        return export.to_program(self)

    def to_onnx(  # type: ignore[override]
        self, file_path: PathLike | None = None, input_sample: Batch | None = None, **kwargs: Any
    ) -> Any:
        """The program of ``export`` as an ONNX model. It needs the extra ``export``.

        Its inputs are ``windows`` and ``seen``, its outputs ``expected`` and, if any, ``score``.

        Args:
            file_path: Where to write it, weights included.
            input_sample: A batch to trace with; none is needed.
            kwargs: For ``torch.onnx.export``.

        Returns:
            The ``torch.onnx.ONNXProgram``.

        Raises:
            ConfigError: The extra is not installed.

        Example:
            >>> import numpy as np
            >>> from cgad.lightning import AE, WindowDataModule
            >>> data = WindowDataModule(np.random.default_rng(0).normal(size=(400, 3)))
            >>> program = AE(data.signals).to_onnx("ae.onnx")
            >>> [output.name for output in program.model.graph.outputs]
            ['expected', 'score']
        """
        return export.to_onnx(self, file_path, input_sample, kwargs)

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        """Members share no weights, so the sum gives each the gradient that it would have alone."""
        return self._step("train_loss", batch, self._stretch).sum()

    def validation_step(self, batch: Batch, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        return self._step("val_loss", batch)

    def test_step(self, batch: Batch, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        return self._step("test_loss", batch)

    def predict_step(self, batch: Batch, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        windows, seen = self._own(batch)
        with working_kernels(windows):
            return self._outputs(windows, seen)[0] if len(windows) else windows[:, -1]

    def configure_optimizers(self) -> Any:
        weights = [weight for weight in self.parameters() if weight.requires_grad]
        if not weights:
            raise ConfigError(f"{type(self).__name__} has no weights to train.")
        # Fused Adam unscales gradients itself, so in mixed precision Lightning cannot clip them.
        clips = self._trainer is not None and bool(self.trainer.gradient_clip_val)
        hook = type(self).configure_gradient_clipping
        clips |= hook is not LightningModule.configure_gradient_clipping
        fused = weights[0].device.type in ("cpu", "cuda") and not clips
        return torch.optim.Adam(weights, lr=self.learning_rate, fused=fused)

    def on_train_start(self) -> None:
        self._attach_loaders(self.trainer.train_dataloader)

    def on_validation_start(self) -> None:
        self._attach_loaders(self.trainer.val_dataloaders)

    def on_test_start(self) -> None:
        self._attach_loaders(self.trainer.test_dataloaders)

    def on_predict_start(self) -> None:
        self._attach_loaders(self.trainer.predict_dataloaders)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add the signals and the graph, which are too long for a logger's hyperparameters."""
        graph = {key: graph and dump_graph(graph) for key, graph in self._graph.items()}
        saved = {**self.hparams, "signals": self._signals.plain(), **graph}
        checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY] = saved

    def _record(self, arguments: dict[str, Any]) -> None:
        """Once the constructor is done: keep its arguments, and tell the data what it needs."""
        if "_signals" not in vars(self):
            name = type(self).__name__
            raise ConfigError(f"{name}.__init__ must call super().__init__(signals, history).")
        arguments.pop("signals", None)
        if any(isinstance(value, SignalNames) for value in arguments.values()):
            raise ConfigError(f"{type(self).__name__}.__init__ must call its signals `signals`.")
        self._graph = {"graph": arguments.pop("graph")} if "graph" in arguments else {}
        self.learning_rate = arguments.get("learning_rate", self.learning_rate)
        self.hparams.clear()
        self.hparams.update(arguments)
        self._hparams_initial, self._log_hyperparams = dict(arguments), True
        if self.example_input_array is None:
            self.example_input_array = export.example(self)
        source, self._signals = self._signals.source, SignalNames(self._signals.prepared)
        if source is not None:
            self._attach(source)

    def _attach_loaders(self, loaders: Any) -> None:
        """A Trainer may be given loaders without their DataModule. It has counted their steps."""
        for loader in as_list(list(loaders.values()) if isinstance(loaders, dict) else loaders):
            if isinstance(loader, Batches) and isinstance(loader.source, WindowDataModule):
                self._signals.check_same(loader.source.signals.prepared)
                loader.source.history = self.history

    def _attach(self, data: WindowDataModule) -> None:
        self._signals.check_same(data.signals.prepared)
        data._serve(self.history, self._preset_name())

    def _preset_name(self) -> str | None:
        """The preset that has this network, if any."""
        plugin = plugins.of_class(type(self))
        return plugin.name if plugin else None

    def _outputs(self, windows: Tensor, seen: Tensor) -> tuple[Tensor, ...]:
        """The prediction, and after it the network's own score, if it has one."""
        expected = self(windows, seen)
        if not isinstance(expected, Tensor) or expected.shape != windows[:, -1].shape:
            found = list(expected.shape) if isinstance(expected, Tensor) else type(expected)
            raise DataError(
                f"{type(self).__name__}.forward must give the expected last rows, of shape "
                f"{list(windows[:, -1].shape)} for this batch, and gave {found}."
            )
        return (expected,)

    def _own(self, batch: Batch, stretch: int = 1) -> Batch:
        """The rows that this network reads, of windows that may be longer."""
        windows, seen = batch
        rows = self.history + 1
        if windows.dim() != 3 or windows.shape[1] < rows or windows.shape[2] != len(self._signals):
            raise DataError(
                f"{type(self).__name__} needs windows of shape [batch, {rows}, "
                f"{len(self._signals)}], and got {list(windows.shape)}. Give the Trainer the "
                f"WindowDataModule itself, or set its `history` to {self.history}."
            )
        most = self.history + stretch
        return batch if windows.shape[1] <= most else (windows[:, -most:], seen[:, -most:])

    def _member_losses(self, windows: Tensor, seen: Tensor) -> Tensor:
        """A user's network is one member, even if its loss comes window by window."""
        return self.loss(windows, seen).mean()

    def _step(self, name: str, batch: Batch, stretch: int = 1) -> Tensor:
        """The loss, logged as its mean over the epoch, the members and all processes."""
        windows, seen = self._own(batch, stretch)
        with working_kernels(windows):
            loss = self._member_losses(windows, seen) if len(windows) else windows.new_zeros(())
        if self._logs and self._trainer is not None:
            self.log(
                name,
                loss.detach().float().mean(),
                prog_bar=True,
                on_step=False,
                on_epoch=True,
                sync_dist=True,
                batch_size=len(windows),
            )
        return loss
