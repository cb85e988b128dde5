"""The line that explains the wait of a first fit."""

import sys

from numba.core import event

NOTICE = "scrmodels is compiling this kind of model, once only. It can take half a minute."


class Notice(event.Listener):
    """numba tells it of each function that is not in its cache."""

    said = False

    def on_start(self, happening: event.Event) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("scrmodels."):
            self.said = True
            print(NOTICE, file=sys.stderr, flush=True)

    def on_end(self, happening: event.Event) -> None:
        pass


event.register("numba:compile", Notice())
