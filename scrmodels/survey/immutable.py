"""The base of the data classes."""

from typing import Any

import xarray as xr


class Immutable:
    """Attributes are set once, and two objects are equal when they would be stored alike."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__:
            raise AttributeError(f"{type(self).__name__} cannot be changed. Make a new one.")
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        return self.to_dataset().identical(other.to_dataset())

    def to_dataset(self) -> xr.Dataset:
        """Everything the object holds, in a form that netCDF can store."""
        raise NotImplementedError
