"""The base of every section of the configuration."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

MAX_LAG = 1000
MAX_SIGNALS = 10_000

Lag = Annotated[int, Field(ge=0, le=MAX_LAG)]
Share = Annotated[float, Field(gt=0, lt=1)]


class Section(BaseModel):
    """Frozen settings that reject unknown keys.

    The docstring under a field is its entry in the manual's reference.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )
