"""Recording a node's steps, for `wrbft check --trace`."""

import os
from typing import Self

from wrbft.core import Genesis, Output, trace
from wrbft.errors import WrbftError


class TraceFile:
    """Each output is one write to the file's end, so several nodes can share the file.

    Steps are written before they are saved. A node killed in between leaves steps that its next
    start shows to be lost, which a checker can allow for; a saved step that is absent, it cannot.
    """

    def __init__(self, path: str | os.PathLike[str], genesis: Genesis) -> None:
        self._path = path
        self._descriptor = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o644)
        self._genesis, self._has_begun = genesis, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._descriptor)

    def write(self, output: Output, node: int) -> None:
        header = [] if self._has_begun else [trace.header(self._genesis, node=node)]
        data, self._has_begun = trace.lines([*header, *output.steps]).encode(), True
        try:
            while data:
                data = data[os.write(self._descriptor, data) :]
        except OSError as error:
            raise WrbftError(f"{self._path}: {error.strerror}") from None
