"""Numba's many small functions for a graph, linked into one that is quick to build and to run.

Numba optimises and emits each function as it meets it, and again inside each caller, though only
the outermost is ever run. And in that one, half of the time would go to counting references
atomically and to the system's allocator, for arrays of a few dozen numbers.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

#: Small arrays are cut from one block, which the outermost function opens and closes.
open_scratch = numba.types.ExternalFunction("fishbayes_open_scratch", numba.void())
close_scratch = numba.types.ExternalFunction("fishbayes_close_scratch", numba.void())

# Below the size at which freeing makes the C library hand memory back to the system.
SCRATCH_BYTES = 60_000
LARGEST_IN_SCRATCH = 2048
ALLOCATE = "NRT_MemInfo_alloc_aligned"
# An Op that is run by Python might keep an array after the call, and a parallel one lends it out.
SHARING_ARRAYS = ("NRT_adapt_ndarray_to_python", "numba_parallel_for")
# Each thread has its own block, whose first word is the next free address. An array's header is
# Numba's: references, destructor, its argument, data, size, allocator. It starts with so many
# references that it is never freed.
SCRATCH = f"""
@fishbayes_scratch_key = external global i8
declare i8* @PyThread_tss_get(i8*)
declare i32 @PyThread_tss_set(i8*, i8*)
declare i8* @malloc(i64)
declare void @free(i8*)
declare i8* @{ALLOCATE}(i64, i32)

define void @fishbayes_open_scratch() {{
  %block = call i8* @malloc(i64 {SCRATCH_BYTES})
  call i32 @PyThread_tss_set(i8* @fishbayes_scratch_key, i8* %block)
  %next = bitcast i8* %block to i64*
  %start = ptrtoint i8* %block to i64
  %past = add i64 %start, 64
  %aligned = and i64 %past, -32
  store i64 %aligned, i64* %next
  ret void
}}

define void @fishbayes_close_scratch() {{
  %block = call i8* @PyThread_tss_get(i8* @fishbayes_scratch_key)
  call void @free(i8* %block)
  ret void
}}

define i8* @fishbayes_allocate(i64 %size, i32 %alignment) {{
  %block = call i8* @PyThread_tss_get(i8* @fishbayes_scratch_key)
  %next = bitcast i8* %block to i64*
  %header = load i64, i64* %next
  %data = add i64 %header, 64
  %end = add i64 %data, %size
  %start = ptrtoint i8* %block to i64
  %used = sub i64 %end, %start
  %has_room = icmp ule i64 %used, {SCRATCH_BYTES}
  %is_small = icmp ule i64 %size, {LARGEST_IN_SCRATCH}
  %fits = and i1 %has_room, %is_small
  br i1 %fits, label %cut, label %usual
cut:
  %past = add i64 %end, 31
  %aligned = and i64 %past, -32
  store i64 %aligned, i64* %next
  %references = inttoptr i64 %header to i64*
  store i64 1099511627776, i64* %references
  %data_field = getelementptr i64, i64* %references, i64 3
  store i64 %data, i64* %data_field
  %size_field = getelementptr i64, i64* %references, i64 4
  store i64 %size, i64* %size_field
  %small = inttoptr i64 %header to i8*
  ret i8* %small
usual:
  %large = call i8* @{ALLOCATE}(i64 %size, i32 %alignment)
  ret i8* %large
}}
"""
UNSHARED_COUNTS = """
declare void @NRT_MemInfo_call_dtor(i8*)

define void @NRT_incref(i8* %header) alwaysinline {
  %is_constant = icmp eq i8* %header, null
  br i1 %is_constant, label %done, label %count
count:
  %references = bitcast i8* %header to i64*
  %before = load i64, i64* %references
  %after = add i64 %before, 1
  store i64 %after, i64* %references
  br label %done
done:
  ret void
}

define void @NRT_decref(i8* %header) alwaysinline {
  %is_constant = icmp eq i8* %header, null
  br i1 %is_constant, label %done, label %count
count:
  %references = bitcast i8* %header to i64*
  %before = load i64, i64* %references
  %after = sub i64 %before, 1
  store i64 %after, i64* %references
  %is_unused = icmp eq i64 %after, 0
  br i1 %is_unused, label %release, label %done
release:
  call void @NRT_MemInfo_call_dtor(i8* %header)
  br label %done
done:
  ret void
}
"""


@contextmanager
def linking_once() -> Iterator[None]:
    """Within this, Numba optimises and emits only the functions whose address is asked for."""
    with global_compiler_lock:
        cpu_target.target_context.refresh()
        generator = cpu_target.target_context.codegen()
        generator._library_class = _LateLibrary
        try:
            yield
        finally:
            del generator._library_class


class _LateLibrary(JITCodeLibrary):
    _is_put_off = False

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        module = self._final_module
        names = {function.name for function in module.functions}
        if open_scratch.symbol not in names:
            self._is_put_off = True
            return
        entry = {name for name in names if name.startswith("cfunc.")}
        self._hide(but={*entry, "NRT_incref", "NRT_decref"})
        super()._optimize_final_module()
        if not any(name.startswith(SHARING_ARRAYS) for name in names):
            module.link_in(self._parsed(UNSHARED_COUNTS))
            for function in module.functions:
                if function.name == ALLOCATE:
                    function.name = "fishbayes_allocate"
        module.link_in(self._parsed(SCRATCH))
        self._hide(but=entry)
        # A thousand calls, each through a pointer, would take a sixth of a small gradient.
        passes = llvm.create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder(opt=0))

    def _finalize_final_module(self) -> None:
        if not self._is_put_off:
            super()._finalize_final_module()
            return
        self._finalized = True
        # Numba goes on to store each function's environment, which needs a place.
        engine = self._codegen._engine
        places = [
            f'@"{each.name}" = common global i8* null'
            for each in self._final_module.global_variables
            if each.name.startswith("_ZN08NumbaEnv") and not engine.is_symbol_defined(each.name)
        ]
        if places:
            engine.add_module(self._parsed("\n".join(places)))

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        if any(function.name == name for function in self.get_defined_functions()):
            self._emit()
        return super().get_pointer_to_function(name)

    def serialize_using_object_code(self) -> tuple[object, ...]:
        self._ensure_finalized()
        self._emit()
        return super().serialize_using_object_code()

    def _emit(self) -> None:
        if self._is_put_off:
            self._is_put_off = False
            super()._optimize_final_module()
            super()._finalize_final_module()

    def _hide(self, but: set[str]) -> None:
        """A private function has no symbol. One that had, even an internal one, would be called in
        place of any later function of its name, with other arguments and no scratch block."""
        for function in self.get_defined_functions():
            if function.name not in but:
                function.linkage = "private"

    def _parsed(self, text: str) -> llvm.ModuleRef:
        module = llvm.parse_assembly(text)
        module.triple, module.data_layout = self._final_module.triple, self._codegen._data_layout
        return module


def _declare_scratch_key() -> None:
    """Python's storage by thread needs no lock, and is the same on every system."""
    key = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThread_tss_alloc", ctypes.pythonapi))()
    ctypes.pythonapi.PyThread_tss_create(ctypes.c_void_p(key))
    llvm.add_symbol("fishbayes_scratch_key", key)


_declare_scratch_key()
