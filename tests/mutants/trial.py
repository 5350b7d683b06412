"""A pytest plugin that tries each mutant in a fork of one warm process.

The tests run once as they are, to learn which lines each reaches. A mutant then meets only those
that reach it, the likeliest killers first, until one fails.
"""

import ast
import gc
import operator
import os
import resource
import signal
import sys
import time
from collections import Counter, defaultdict
from types import CodeType, FunctionType
from unittest import mock

import pytest
from _pytest.runner import runtestprotocol

from wrbft.core.chain import execution

_MEMORY_BYTES = 2 * 2**30
_SPARE_S = 1.0
"""Of processor time, beyond what the test took under the tracer. Past it, a mutant hangs."""


class Trial:
    def __init__(self, mutants, report):
        self._mutants, self._report = mutants, report
        self._files = {str(each.path) for each in mutants}
        self._reaching = defaultdict(set)
        self._cost_s = {}
        self._kills = defaultdict(Counter)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session):
        if session.testsfailed:
            pytest.exit("the tests cannot be collected", 2)
        for item in session.items:
            self._measure(item)
        functions = {
            (each.__code__.co_filename, each.__code__.co_qualname): each
            for each in gc.get_objects()
            if type(each) is FunctionType and each.__code__.co_filename in self._files
        }
        gc.freeze()
        for mutant in self._mutants:
            killer = self._try(mutant, functions[str(mutant.path), mutant.function])
            self._report(mutant, killer and killer.nodeid)
        return True

    def _measure(self, item):
        reached = set()

        def on_line(frame, event, _):
            reached.add((frame.f_code.co_filename, frame.f_lineno))
            return on_line

        started_s = time.process_time()
        sys.settrace(lambda frame, *_: on_line if frame.f_code.co_filename in self._files else None)
        try:
            # Running into the recursion limit on purpose would switch the tracer off.
            with mock.patch.object(execution, "at_fixed_depth", operator.call):
                failures = _failures(item)
            assert sys.gettrace(), f"{item.nodeid} has lost the tracer"
        finally:
            sys.settrace(None)
        if failures:
            pytest.exit(f"{item.nodeid} fails as it is:\n{failures[0].longrepr}", 2)
        self._cost_s[item] = time.process_time() - started_s
        for line in reached:
            self._reaching[line].add(item)

    def _try(self, mutant, function):
        """The test that kills the mutant, if any does."""
        reaching = set().union(*(self._reaching[str(mutant.path), n] for n in mutant.lines))
        kills = self._kills[mutant.path, mutant.function]
        items = sorted(reaching, key=lambda item: self._cost_s[item] / (1 + 4 * kills[item]))
        if not items:
            return None
        reader, writer = os.pipe()
        if (child := os.fork()) == 0:
            try:
                self._run(mutant, function, items, writer)
            finally:
                os._exit(0)
        os.close(writer)
        with os.fdopen(reader, "rb") as pipe:
            progress = pipe.read()
        os.waitpid(child, 0)
        if not progress:
            raise RuntimeError(f"{mutant.name} could not be applied")
        if len(progress) > len(items):
            return None
        kills[items[len(progress) - 1]] += 1
        return items[len(progress) - 1]

    def _run(self, mutant, function, items, writer):
        """Write a byte before each test, and one more if all pass."""
        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
        module = compile(mutant.source, str(mutant.path), "exec")
        (function.__code__,) = (
            each
            for each in module.co_consts
            if type(each) is CodeType and each.co_name == function.__name__
        )
        signature = ast.parse(mutant.source).body[0].args
        for name, default in zip(signature.kwonlyargs, signature.kw_defaults, strict=True):
            if isinstance(default, ast.Constant):
                function.__kwdefaults__[name.arg] = default.value
        for item in items:
            os.write(writer, b".")
            signal.setitimer(signal.ITIMER_PROF, _SPARE_S + 3 * self._cost_s[item])
            item.repr_failure = item._repr_failure_py = lambda *_, **__: "killed"
            if _failures(item):
                return
        os.write(writer, b".")


def _failures(item):
    return [each for each in runtestprotocol(item, log=False) if each.failed]
