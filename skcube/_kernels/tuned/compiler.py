"""The private options of ``numba.njit`` for each of the decorators in ``jit``."""

from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler, compiler_machinery, typed_passes, types

from .lowering import CompactLower


class _KernelLibrary(codegen.JITCodeLibrary):
    """Optimized once. Numba's two earlier rounds are for reference counts."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        made = self._codegen._module_pass_manager()
        manager, *builder = made if isinstance(made, tuple) else (made,)
        manager.run(self._final_module, *builder)


class _InnerLibrary(_KernelLibrary):
    """Code that is only ever inlined into kernels, so it is neither optimized nor assembled."""

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, binding.Linkage.linkonce_odr),
            (self._final_module, binding.Linkage.available_externally),
        ):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(typed_passes.NativeLowering):
    _name = "skcube_compact_lowering"
    lowering_class = CompactLower

    def run_pass(self, state: Any) -> Any:
        kind = _InnerLibrary if state.flags.forceinline else _KernelLibrary
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().run_pass(state)


class _Remembering:
    """A typing context that resolves each call once. Numba tries every overload in every round."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not (
            isinstance(function, types.Function)
            or (callable(function) and not isinstance(function, types.Type))
        ):
            return self._context.resolve_function_type(function, arguments, keywords)
        key = function, tuple(arguments)
        if _signatures.get(key) is None:
            _signatures[key] = self._context.resolve_function_type(function, arguments, keywords)
        return _signatures[key]


_signatures: dict[Any, Any] = {}


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Typing(typed_passes.NopythonTypeInference):
    _name = "skcube_typing"

    def run_pass(self, state: Any) -> Any:
        context, state.typingctx = state.typingctx, _Remembering(state.typingctx)
        try:
            return super().run_pass(state)
        finally:
            state.typingctx = context


_OUR_PASSES = {
    typed_passes.NativeLowering: _CompactLowering,
    typed_passes.NopythonTypeInference: _Typing,
}


class _CompactCompiler(compiler.Compiler):
    """Numba's compiler, asking LLVM not to unroll or vectorize loops.

    That halves the time to compile, and the kernels' short loops run faster too. Numba has this
    switch only for the whole process.
    """

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes[:] = [
                (_OUR_PASSES.get(step, step), text)
                for step, text in pipeline.passes
                if step is not typed_passes.NopythonRewrites  # It fuses expressions of arrays.
            ]
        return pipelines


# Our passes only save time to compile. Their faults could be wrong code, which no fallback would
# catch, so a Numba that is newer than the tests have run on keeps its own.
_NEWEST_TESTED = 0, 68
_IS_TESTED = numba.version_info.short <= _NEWEST_TESTED

KERNEL: dict[str, Any] = {"_nrt": True, "no_cfunc_wrapper": True}
LEAN_KERNEL = KERNEL | {"_nrt": False, "forceinline": False}
LEAN_KERNEL |= {"pipeline_class": _CompactCompiler} if _IS_TESTED else {}
INNER = LEAN_KERNEL | {"forceinline": True, "no_cpython_wrapper": True}
