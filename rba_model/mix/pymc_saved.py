"""What PyMC-Marketing saved: its settings, the data that it was fitted to, and its posterior."""

from __future__ import annotations

import itertools
import json
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..errors import InputError
from .fit import arrays_library, refuse
from .pymc_transforms import TOOL, Parameter


class SavedModel:
    """A model's labelled arrays, laid out over lines."""

    def __init__(self, tree: Any) -> None:
        self._tree = tree
        self.attributes = tree.attrs
        self.posterior = tree["posterior"]
        self.constants = tree["constant_data"]
        self.channel_data = self._training_media()
        others = [dim for dim in self.channel_data.dims if dim not in ("date", "channel")]
        self.labels = {dim: self.channel_data[dim].values.tolist() for dim in ("channel", *others)}
        self.lines = list(itertools.product(*self.labels.values()))
        self.dates = pd.DatetimeIndex(self.channel_data["date"].values)
        self.media = self.by_line(self.channel_data, "date")

    def setting(self, name: str, default: Any = None) -> Any:
        return json.loads(self.attributes[name]) if name in self.attributes else default

    @property
    def is_one_dimensional(self) -> bool:
        """Whether it is of the tool's older class, which has no geos and no `mu_effects`."""
        return "dims" not in self.attributes

    def _training_media(self) -> Any:
        """The older class overwrites `constant_data` whenever it predicts, and up to 0.15 holds it
        scaled. Its `fit_data` is always the table that it was fitted to."""
        if not (self.is_one_dimensional and "fit_data" in self._tree):
            return self.constants["channel_data"]
        table = self._tree["fit_data"]
        channels = self.setting("channel_columns")
        dates = pd.DatetimeIndex(table[self.setting("date_column")].values)
        media = np.column_stack([table[name].values for name in channels])
        # The tool joins the outcome to the table by its index, which may add rows with no date.
        rows = dates.notna()
        coordinates = {"date": dates[rows], "channel": channels}
        return arrays_library().DataArray(media[rows], coordinates, ("date", "channel"))

    def scales(self) -> tuple[Floats, Floats]:
        """By line: what the tool divided the media by, and the outcome."""
        if "target_scale" in self.constants:
            channel_scale = self.by_line(self.constants["channel_scale"])[0]
            return channel_scale, self.by_line(self.constants["target_scale"])[0]
        if not (self.is_one_dimensional and "fit_data" in self._tree):
            raise refuse(TOOL, "scales that its release did not save")
        # Up to 0.15, each scale is the column's largest absolute value, or 1 if that is 0.
        largest = np.abs(self.media).max(axis=0)
        target_scale = np.nanmax(np.abs(self._tree["fit_data"]["y"].values)) or 1.0
        if "observed_data" in self._tree:  # a subclass may have scaled it in another way
            largest_scaled = np.abs(self._tree["observed_data"]["y"].values).max()
            if not np.isclose(largest_scaled, 1.0):
                raise refuse(TOOL, "scales of its own, which its release did not save")
        return np.where(largest == 0, 1.0, largest), np.full(len(self.lines), float(target_scale))

    def by_line(self, array: Any, *leading_dims: str) -> Floats:
        """A labelled array as rows × lines, where the rows run over all of `leading_dims`."""
        unknown_dims = set(array.dims) - {*leading_dims, *self.labels}
        if unknown_dims:
            raise refuse(TOOL, f"{array.name} that varies by {unknown_dims.pop()}")
        for dim, labels in self.labels.items():
            if dim not in array.dims:
                array = array.expand_dims({dim: len(labels)})
            elif dim in array.coords:
                array = array.sel({dim: labels})
        values = array.transpose(*leading_dims, *self.labels).values
        return np.array(values, np.float64).reshape(-1, len(self.lines))

    def parameters(self, transform: dict[str, Any]) -> Parameter:
        """Looks up a transform's parameters: in the posterior, or else among its fixed values."""
        draws = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

        def parameter(name: str) -> Floats:
            variable = f"{transform['prefix']}_{name}"
            if variable in self.posterior:
                return self.by_line(self.posterior[variable], "chain", "draw")
            fixed = transform["priors"][name]
            if isinstance(fixed, dict) and "data" in fixed and "dims" in fixed:
                array = arrays_library().DataArray.from_dict(fixed)
            elif isinstance(fixed, dict):
                raise InputError(f"The posterior lacks {variable}. Save the model with all of it.")
            else:
                # A list is in the order of the tool's own axes, which end in the channel.
                channel_dim, *other_dims = self.labels
                axes = [*other_dims, channel_dim]
                last_axes = axes[len(axes) - np.ndim(fixed) :]
                array = arrays_library().DataArray(fixed, dims=last_axes)
            return np.broadcast_to(self.by_line(array), (draws, len(self.lines)))

        return parameter
