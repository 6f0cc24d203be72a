"""The private options of ``numba.njit`` for each of the decorators in ``jit``."""

from typing import Any

from numba.core import compiler, compiler_machinery, lowering, typed_passes


class _CompactLower(lowering.Lower):
    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        self.function.attributes.add("optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(typed_passes.NativeLowering):
    _name = "skcube_compact_lowering"
    lowering_class = _CompactLower


class _CompactCompiler(compiler.Compiler):
    """Numba's compiler, asking LLVM not to unroll or vectorize loops.

    That halves the time to compile, and the kernels' short loops run faster too. Numba has this
    switch only for the whole process.
    """

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes[:] = [
                (_CompactLowering if step is typed_passes.NativeLowering else step, text)
                for step, text in pipeline.passes
            ]
        return pipelines


KERNEL: dict[str, Any] = {"_nrt": True, "no_cfunc_wrapper": True}
LEAN_KERNEL = KERNEL | {"_nrt": False, "pipeline_class": _CompactCompiler}
INNER = LEAN_KERNEL | {"forceinline": True, "no_cpython_wrapper": True}
