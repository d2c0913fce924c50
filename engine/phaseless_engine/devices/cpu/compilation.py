"""Compiling kernels with Numba, at half of its usual cost.

Numba turns every function into machine code that Python can call, once for each constant that it is given. A
caller then takes the function's intermediate code, and optimizes and translates it again. Here a kernel that another
kernel calls stops at the intermediate code, and only the outermost one goes all the way.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

from numba import types
from numba.core import cgutils, codegen, compiler, event
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from phaseless_engine.devices.cpu.kernel_cache import KernelCache


class _Outermost(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel that Python calls."""

    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            # Unpacking Python's arguments takes much code and little time, so it is not worth optimizing.
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(ir_module)

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout
        for function in ll_module.functions:
            if not function.is_declaration:  # Numba would set up all its passes for these too.
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _Inner(_Outermost):
    """The code of a kernel that other kernels take in."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Pipeline(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        kind = _Inner if self.state.flags.no_compile else _Outermost
        self.state.library = kind(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A function that is compiled on first use, kept on disk, and run without the GIL. `options` are Numba's."""

    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        options = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True, **options}
        super().__init__(function, locals={}, targetoptions=options, pipeline_class=_Pipeline)
        self._cache = KernelCache(function)
        self._inner_forms: dict[tuple[Any, ...], Any] = {}

    def compile(self, signature: Any) -> Any:
        with self._cache.sole_compiler(signature, self.targetctx):
            return super().compile(signature)

    @cached_property
    def _numba_type_(self) -> Any:
        """What another kernel sees under this one's name."""

        @intrinsic  # type: ignore[untyped-decorator]
        def call(_: Any, *given: Any) -> Any:
            inner = self._inner_form(tuple(map(types.unliteral, given)))

            def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
                context.add_linking_libs([inner.library])
                values = cgutils.unpack_tuple(builder, arguments[0])
                return context.call_internal(builder, inner.fndesc, inner.signature, values)

            return inner.signature.return_type(types.StarArgTuple(inner.signature.args)), emit

        self.typingctx.refresh()
        return self.typingctx.resolve_value_type(call)

    def _inner_form(self, argument_types: tuple[Any, ...]) -> Any:
        if argument_types not in self._inner_forms:
            flags = self.targetdescr.options.parse_as_flags(compiler.Flags(), self.targetoptions)
            flags.no_compile = flags.no_cpython_wrapper = True
            contexts = self.typingctx, self.targetctx
            self._inner_forms[argument_types] = compiler.compile_extra(
                *contexts, self.py_func, argument_types, None, flags, {}, pipeline_class=_Pipeline
            )
        return self._inner_forms[argument_types]


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, announce: Callable[[], object]) -> None:
        self._announce = announce

    def on_start(self, _: object) -> None:
        self._announce()

    def on_end(self, _: object) -> None:
        pass


def announcing(announce: Callable[[], object]) -> AbstractContextManager[object]:
    """Within it, `announce` is called whenever this process begins to compile something."""
    listening: AbstractContextManager[object] = event.install_listener("numba:compile", _Announcer(announce))
    return listening
