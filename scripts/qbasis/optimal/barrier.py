"""A barrier for threads inside kernels.

A thread that waits here stays awake, because waking a core of a virtual machine can take as long as a sweep.
"""

import os
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from qbasis.arrays import Ints
from qbasis.compiled import kernel

GONE = np.iinfo(np.int64).max
"""The stage of a thread that no other should wait for."""


def _exchange(_: Any, stages: Any, own: Any, stage: Any, other: Any) -> Any:
    """Store stages[own] = stage, and load stages[other], in order with all other accesses to memory."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        builder.store_atomic(arguments[2], builder.gep(data, [arguments[1]]), "release", 8)
        return builder.load_atomic(builder.gep(data, [arguments[3]]), "acquire", 8, typ=ir.IntType(64))

    return types.int64(stages, types.int64, types.int64, types.int64), build


def _give_way(_: Any) -> Any:
    """Let another thread have this core, in case there are more threads than cores."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = "SwitchToThread" if os.name == "nt" else "sched_yield"
        builder.call(
            cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.IntType(32), []), name), []
        )
        return context.get_dummy_value()

    return types.none(), build


exchange: Any = intrinsic(_exchange)
give_way: Any = intrinsic(_give_way)


@kernel()
def meet(stages: Ints, own: int, stage: int) -> None:
    """Say that thread `own` has reached this stage, and wait until every thread has."""
    for other in range(len(stages)):
        while exchange(stages, own, stage, other) < stage:
            give_way()
