"""``cgad calibrate``."""

from pathlib import Path
from typing import Annotated

import typer

from cgad.cli.common import Device, ModelPath, Overwrite, PeriodsFile, open_model
from cgad.errors import ConfigError


def command(
    model: ModelPath,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="New normal data.")
    ] = None,
    risk: Annotated[
        float | None, typer.Option(help="The share of normal rows allowed to be in alarm.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to save the calibrated model.")
    ] = None,
    overwrite: Overwrite = False,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="data.KEY=VALUE", help="How to read files from now on."),
    ] = None,
    periods: PeriodsFile = None,
    device: Device = "cpu",
) -> None:
    """Refresh the scales and threshold from new normal data, or change the risk.

    Nothing is trained again. Give --out for a new model, or --overwrite to change this one.
    """
    from cgad.storage import check_free

    if periods and not files:
        raise ConfigError("--periods marks rows of new normal data. Give its files too.")
    detector = open_model(model, settings, periods=periods).to(device)
    if out is None and not overwrite:
        raise ConfigError(f"Give --out DIR for a new model, or --overwrite to change {model}.")
    out = out or model
    check_free(out, overwrite)
    before = detector.threshold
    detector.calibrate(files or None, risk=risk).save(out, overwrite=overwrite)
    print(detector.summary())
    print(f"The threshold was {before:.4g}. Saved the model in {out}.")
