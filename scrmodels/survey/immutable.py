"""The base of the data classes."""

import copy
from collections.abc import Iterable
from typing import Self

import xarray as xr


class Immutable:
    """Attributes are set once, and two objects are equal when they hold the same data.

    `account` has a line of text for each decision made in reading the data from files. It is
    stored with them, but plays no part in equality.
    """

    account: tuple[str, ...] = ()

    def __setattr__(self, name: str, value: object) -> None:
        if name in self.__dict__ or name == "account":
            raise AttributeError(f"{type(self).__name__} cannot be changed. Make a new one.")
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        return self._contents().identical(other._contents())

    def to_dataset(self) -> xr.Dataset:
        """Everything the object holds, in a form that netCDF can store.

        Returns
        -------
        Dataset
            What the class's `from_dataset` reads.

        Examples
        --------
        >>> survey.to_dataset()
        """
        # An attribute, because stored studies are recognised by a digest of the variables.
        account = {"account": "\n".join(self.account)} if self.account else {}
        return self._contents().assign_attrs(account)

    def with_account(self, lines: Iterable[str]) -> Self:
        """Replace the account of how the data were read.

        Parameters
        ----------
        lines
            A line of text for each decision. Summaries and the report show them.

        Returns
        -------
        Self
            A copy with the same data.

        Examples
        --------
        >>> survey.with_account([*survey.account, "Cubs were left out."])
        """
        return self._with(account=tuple(lines))

    def _with_account_in(self, dataset: xr.Dataset) -> Self:
        return self.with_account(dataset.attrs.get("account", "").splitlines())

    def _with(self, **attributes: object) -> Self:
        changed = copy.copy(self)
        changed.__dict__.update(attributes)
        return changed

    def _contents(self) -> xr.Dataset:
        raise NotImplementedError
