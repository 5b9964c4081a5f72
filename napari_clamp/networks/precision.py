"""The number type that the networks compute in."""

import functools
import os

import torch

_WITHOUT_BFLOAT16 = ("SSE41", "AVX", "AVX2", "AVX2_VNNI", "AVX2_VNNI_2", "AVX512_CORE", "AVX512_CORE_VNNI")


@functools.cache
def _processor_has_bfloat16() -> bool:
    # oneDNN emulates bfloat16 on older processors, far more slowly than it computes in float32.
    ceiling = os.environ.get("ONEDNN_MAX_CPU_ISA") or os.environ.get("DNNL_MAX_CPU_ISA", "")
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
    return native and torch.backends.mkldnn.is_available() and ceiling.upper() not in _WITHOUT_BFLOAT16


def multiplies_in_float32() -> bool:
    """False if the program has told torch that it may round the factors of a matrix product."""
    try:
        return torch.get_float32_matmul_precision() == "highest"
    except RuntimeError:  # it was set for one backend alone
        return False


def network_dtype(device: torch.device) -> torch.dtype:
    """bfloat16 on a processor that has it. A GPU is fast enough in float32, which all of them have."""
    return torch.bfloat16 if device.type == "cpu" and _processor_has_bfloat16() else torch.float32
