"""From LLVM's text to a function for this processor.

The loops are written as vector instructions from the start, so LLVM has nothing to work out and
takes some hundredths of a second, where Numba would take seconds. Nothing is kept on disk.
"""

import os
import threading
from typing import Any

from llvmlite import binding

compiling = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A child forked in mid-compile would find LLVM locked for good.
    os.register_at_fork(
        before=compiling.acquire,
        after_in_parent=compiling.release,
        after_in_child=compiling._at_fork_reinit,  # type: ignore[attr-defined]
    )


def _processor() -> tuple[str, str]:
    """The name and features to compile for. Numba's settings hold here too."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None and name != "generic":
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # a name alone may promise what a virtual machine has turned off
            name = name or "generic"
    return name or binding.get_host_cpu_name(), features or ""


def callable_from(text: str, prototype: Any) -> Any:
    """The function `run` of this module, as a ctypes prototype describes it."""
    with compiling:
        binding.check_jit_execution()
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        name, features = _processor()
        target = binding.Target.from_triple(binding.get_process_triple())
        machine = target.create_target_machine(name, features, opt=1, jit=True)
        module = binding.parse_assembly(text, binding.create_context())
        module.triple = target.triple
        module.verify()
        engine = binding.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        function = prototype(engine.get_function_address("run"))
    function.engine = engine  # which owns the code
    return function
