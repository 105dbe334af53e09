"""A stand-in for a GPU: a device of torch's own kind `PrivateUse1`, whose memory is the host's.

Its tensors refuse `.numpy()` and operations with CPU tensors, as those of CUDA do. Every operation
runs on the CPU, and is counted. It says nothing about speed. Installing it changes torch for the
whole process.
"""

import ctypes
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import torch
from torch.utils import backend_registration
from torch.utils._pytree import tree_leaves, tree_map

NAME = "standin"
_CPU, _KEY = torch.device("cpu"), "PrivateUse1"
_EXTERNAL = 12  # DLPack's type of device that torch takes for PrivateUse1
_COPIES = ("copy_", "_to_copy")
_INDEXING = ("index", "index_put", "index_put_", "_index_put_impl_", "_unsafe_index")
# The host waits for their value, or for the size of their result.
_WAITING = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}


@dataclass
class Counts:
    launches: int = 0
    synchronisations: int = 0
    to_host: int = 0  # bytes
    float64: bool = True  # whether the device has that dtype
    most_bytes: float = float("inf")  # a larger tensor does not fit


_counts = [Counts()]
_libraries = []


@contextmanager
def counted(**limits):
    _counts.append(Counts(**limits))
    try:
        yield _counts[-1]
    finally:
        _counts.pop()


def install():
    """Returns the device."""
    backend = backend_registration._DummyBackendModule()
    backend.get_amp_supported_dtype = lambda: [torch.bfloat16]
    backend.get_rng_state = lambda *_: torch.get_rng_state()
    backend.set_rng_state = backend.synchronize = lambda *_: None
    backend_registration._setup_privateuseone_for_python_backend(NAME, backend)
    torch.autograd.set_multithreading_enabled(False)
    _libraries.extend([torch.library.Library("aten", "IMPL"), torch.library.Library("_", "IMPL")])
    for name in torch._C._dispatch_get_all_op_names():
        if name.startswith("aten::") and (kernel := _kernel_for(name)):
            _libraries[0].impl(name, kernel, _KEY)
    _libraries[1].fallback(torch.library.fallthrough_kernel, f"Autocast{_KEY}")
    copy = torch.Tensor.__deepcopy__  # which would allocate a bare storage
    torch.Tensor.__deepcopy__ = lambda x, memo: x.detach().clone() if _is_ours(x) else copy(x, memo)
    _dense_for_sparse()
    return torch.device(NAME, 0)


def _dense_for_sparse():
    """CUDA has sparse tensors, and this device cannot."""
    make, multiply = torch.sparse_coo_tensor, torch.sparse.mm

    def dense(index, values, shape, **options):
        if not _is_ours(values):
            return make(index, values, shape, **options)
        return values.new_zeros(shape).index_put(tuple(index), values, accumulate=True)

    torch.sparse_coo_tensor = dense
    torch.sparse.mm = lambda a, b: (torch.mm if _is_ours(a) else multiply)(a, b)


def _kernel_for(name):
    base, _, overload = name.removeprefix("aten::").partition(".")
    operation = getattr(getattr(torch.ops.aten, base, None), overload or "default", None)
    has = partial(torch._C._dispatch_has_kernel_for_dispatch_key, name)
    if operation is None:
        return None
    is_view = operation.is_view or torch.Tag.inplace_view in operation.tags
    if is_view or base.startswith(("_unsafe_view", "unsafe_split", "is_set_to", "lift_fresh")):
        return partial(_on_metadata, operation) if has("CPU") else None
    kinds = "CPU", "CompositeExplicitAutograd", "CompositeExplicitAutogradNonFunctional"
    return partial(_run, operation, base) if any(map(has, kinds)) else None


def _on_metadata(operation, /, *args, **kwargs):
    """The CPU's kernel of a view reads no value, and so serves any device."""
    return operation._op_dk(torch._C.DispatchKey.CPU, *args, **kwargs)


def _run(operation, name, /, *args, **kwargs):
    with torch._C.DisableTorchFunction():
        tensors = [one for one in tree_leaves((args, kwargs)) if isinstance(one, torch.Tensor)]
        target = args[0].device if name == "copy_" else kwargs.get("device")
        stays = target is None or target.type == NAME
        if name in _COPIES:
            _count_copy(tensors[-1], stays)
        elif target is None:
            _check_devices(name, args, tensors)
        _count(operation, name, args, tensors)

        aliases = {id(one): _on_host(one) for one in tensors if _is_ours(one)}

        def for_cpu(value):
            is_device = isinstance(value, torch.device) and value.type == NAME
            return _CPU if is_device else aliases.get(id(value), value)

        result = operation(*tree_map(for_cpu, args), **tree_map(for_cpu, kwargs))
        given = {id(for_cpu(one)): one for one in tensors}

        def for_caller(value):
            if not isinstance(value, torch.Tensor):
                return value
            if (own := given.get(id(value))) is None:
                return _on_device(value) if stays else value
            if own.shape != value.shape:  # an `out` that the operation has resized
                _on_metadata(torch.ops.aten.set_.source_Tensor, own, _on_device(value))
            return own

        return tree_map(for_caller, result)


def _count(operation, name, args, tensors):
    counts, waits = _counts[-1], bool(_WAITING & set(operation.tags))
    if name in _INDEXING:  # only a mask has a size that the host does not know
        waits = any(index is not None and index.dtype == torch.bool for index in args[1])
    counts.launches += "empty" not in name
    counts.synchronisations += waits


def _count_copy(source, stays):
    if _is_ours(source) != stays:
        _counts[-1].synchronisations += 1
        _counts[-1].to_host += 0 if stays else source.nbytes


def _check_devices(name, args, tensors):
    """A number may be on the CPU, and so may the indices into a tensor that is not."""
    indices = {id(index) for index in args[1]} if name in _INDEXING else set()
    strays = [one for one in tensors if not _is_ours(one) and id(one) not in indices]
    if any(one.dim() and one.shape != (0,) for one in strays):
        raise RuntimeError(f"{name} expected all tensors on one device, but found {NAME} and cpu")


def _is_ours(tensor):
    return tensor.device.type == NAME


def _on_host(tensor):
    """A CPU tensor on the same memory."""
    if not tensor.numel():
        return torch.empty(tensor.shape, dtype=tensor.dtype, device=_CPU)
    own = tensor.untyped_storage()
    storage = torch._C._construct_storage_from_data_pointer(own.data_ptr(), _CPU, own.nbytes())
    alias = torch.empty(0, dtype=tensor.dtype, device=_CPU)
    return alias.set_(storage, tensor.storage_offset(), tensor.shape, tensor.stride())


def _on_device(tensor):
    """The reverse, by relabelling the device in a DLPack capsule, which keeps the memory alive."""
    if tensor.nbytes > _counts[-1].most_bytes:
        raise torch.OutOfMemoryError(f"{NAME} out of memory")
    if tensor.dtype == torch.float64 and not _counts[-1].float64:
        raise TypeError(f"{NAME} has no float64")
    memory = torch.empty(1, dtype=tensor.dtype, device=_CPU)
    if tensor.numel():
        memory.set_(tensor.untyped_storage())
    pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    capsule = torch._C._to_dlpack(memory)
    after_data = pointer_in(capsule, b"dltensor") + ctypes.sizeof(ctypes.c_void_p)
    (ctypes.c_int32 * 2).from_address(after_data)[:] = _EXTERNAL, 0
    layout = tensor.shape, tensor.stride(), tensor.storage_offset() if tensor.numel() else 0
    return _on_metadata(torch.ops.aten.as_strided.default, torch._C._from_dlpack(capsule), *layout)
