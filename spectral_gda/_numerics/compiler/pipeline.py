"""From a kernel's bytecode to LLVM's instructions, in fewer passes and with fewer instructions than Numba's own."""

from __future__ import annotations

import operator
from typing import Any

from numba.core import cgutils, compiler, ir, lowering, typed_passes, types
from numba.core.compiler_machinery import register_pass

# Each of these analyses the whole function, for something that no kernel has. So a kernel cannot hold a `with` block,
# an inner function, a comprehension, `literal_unroll`, or a branch that compiles only for some types of its arguments.
# An expression in whole arrays is not fused into one loop.
_LEFT_OUT = {
    "WithLifting",
    "InlineClosureLikes",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "RewriteSemanticConstants",
    "RewriteDynamicRaises",
    "NopythonRewrites",
    "DeadBranchPrune",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
}


class KernelCompiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_LoweringPass if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
            if step.__name__ not in _LEFT_OUT
        ]
        pipeline.finalize()
        return [pipeline]


class _Lowering(lowering.Lower):
    """Writes the instructions. The time of every later stage is in proportion to their number."""

    def pre_lower(self) -> None:
        super().pre_lower()
        # A kernel that returns nothing fills whole rows. Beside that a call is cheap, so one copy of it will do.
        if self.fndesc.restype == types.none:
            self.function.attributes.add("noinline")

    def lower_inst(self, inst: Any) -> None:
        """A variable that holds no array need not be cleared after its last use."""
        models = self.context.data_model_manager
        if not isinstance(inst, ir.Del) or models[self.typeof(inst.value)].contains_nrt_meminfo():
            super().lower_inst(inst)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        """A complex product is written out. Numba would compile a long function for it, to allow for infinities."""
        if op not in (operator.mul, operator.imul) or resty != types.complex128:
            return super().lower_binop(resty, expr, op)
        builder, factors = self.builder, [self._cast_var(factor, resty) for factor in (expr.lhs, expr.rhs)]
        a, b, c, d = (builder.extract_value(factor, part) for factor in factors for part in (0, 1))
        flags = ("nsz",)  # With a flag of its own an operation is not reordered, so z z̄ stays exactly real.
        ac, bd, ad, bc = (builder.fmul(x, y, flags=flags) for x, y in ((a, c), (b, d), (a, d), (b, c)))
        real = builder.insert_value(factors[0], builder.fsub(ac, bd, flags=flags), 0)
        return builder.insert_value(real, builder.fadd(ad, bc, flags=flags), 1)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (address := self._address(value, index)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        return self.context.cast(self.builder, self.builder.load(address), signature.return_type, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        if (address := self._address(target_var, index_var)) is None:
            return super().lower_setitem(target_var, index_var, value_var, signature)
        return self.builder.store(self._cast_var(value_var, self.typeof(target_var.name).dtype), address)

    def _address(self, array: Any, index: Any) -> Any:
        """The address of one number in a C-contiguous array, or None if the subscript is of any other kind.

        Numba's general code first copies the array's whole description to the stack, at every subscript.
        """
        array_type, index_type = self.typeof(array.name), self.typeof(index.name)
        is_tuple = isinstance(index_type, types.BaseTuple)
        place_types = list(index_type) if is_tuple else [index_type]
        if self.context.enable_boundscheck or not _is_one_number(array_type, place_types):
            return None
        builder, model = self.builder, self.context.data_model_manager[array_type]
        description, places = self.loadvar(array.name), self.loadvar(index.name)
        offset = None
        for axis, place in enumerate(cgutils.unpack_tuple(builder, places, len(place_types)) if is_tuple else [places]):
            place = self.context.cast(builder, place, place_types[axis], types.intp)
            size = builder.extract_value(description, [model.get_field_position("shape"), axis])
            if place_types[axis].signed:  # a negative index counts from the end
                is_negative = builder.icmp_signed("<", place, place.type(0))
                place = builder.add(place, builder.select(is_negative, size, place.type(0)))
            offset = place if offset is None else builder.add(builder.mul(offset, size), place)
        return builder.gep(model.get(builder, description, "data"), [offset])


def _is_one_number(array_type: Any, place_types: list[Any]) -> bool:
    return (
        type(array_type) is types.Array
        and array_type.layout == "C"
        and array_type.aligned
        and isinstance(array_type.dtype, types.Number)
        and len(place_types) == array_type.ndim > 0
        and all(isinstance(place_type, types.Integer) for place_type in place_types)
    )


@register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringPass(typed_passes.NativeLowering):
    _name = "spectral_gda_lowering"
    lowering_class = _Lowering
