"""Names for the values inside kernels.

Pointers and lanes exist only in compiled code, so a type checker has no class to hold them to.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Compiled: TypeAlias = Any

Float32Lanes: TypeAlias = _Compiled
Float64Lanes: TypeAlias = _Compiled
FloatLanes: TypeAlias = _Compiled  # of either width
Int32Lanes: TypeAlias = _Compiled
Mask: TypeAlias = _Compiled  # a boolean in each lane

Float32Pointer: TypeAlias = _Compiled
Float64Pointer: TypeAlias = _Compiled
FloatPointer: TypeAlias = _Compiled  # to either width
Int8Pointer: TypeAlias = _Compiled
Int32Pointer: TypeAlias = _Compiled
Int64Pointer: TypeAlias = _Compiled
LanesPointer: TypeAlias = _Compiled  # each item is a whole vector

Indices: TypeAlias = NDArray[np.int64]
Bytes: TypeAlias = NDArray[np.uint8]
Space: TypeAlias = NDArray[np.int64]  # scratch memory; see memory.scratch

# For the code that generates LLVM instructions.
NumbaType: TypeAlias = _Compiled
Typer: TypeAlias = _Compiled  # Numba's typing context
Context: TypeAlias = _Compiled  # Numba's code-generation context
Builder: TypeAlias = _Compiled  # llvmlite's instruction builder
Signature: TypeAlias = _Compiled
Value: TypeAlias = _Compiled  # an LLVM value
LlvmType: TypeAlias = _Compiled
Intrinsic: TypeAlias = _Compiled  # a signature and the function that emits its code
Compiled: TypeAlias = _Compiled  # a function as Numba returns it
