"""A mend for the memory that every compilation loses, which adds up over a scan of many models."""

from llvmlite.binding import ffi, newpassmanagers


def free_pass_managers() -> None:
    """Lets llvmlite free its pass managers. In 0.50 a base class's empty `_dispose` hides the real one.

    Numba makes a pass manager for each function that it optimizes. A release without the fault is left alone.
    """
    intended = getattr(getattr(newpassmanagers, "NewPassManager", None), "_dispose", None)
    for name in ("ModulePassManager", "FunctionPassManager"):
        manager = getattr(newpassmanagers, name, None)
        if intended and manager and manager._dispose is ffi.ObjectRef._dispose:
            manager._dispose = intended
