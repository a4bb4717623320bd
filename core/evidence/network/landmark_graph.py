"""Rewrites the landmark network to take half the time.

Its widest layers get 8-bit weights, and the end of its mask is left to `MaskHead`. The file is
pinned by its hash, so its tensors are known by number.
"""

from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

from ...arrays import Floats

_ROWS, _PRESENCE, _HEAT, _MASK_FEATURES, _MASK = 337, 342, 298, 283, 297
# The trunk from the 16×16 grid on. Rounding these moves a landmark by about 0.4 of a cell;
# rounding the layers before or after costs several times that, and saves little.
_ROUNDED = (*range(232, 253), *range(255, 271))  # but for its branch to the heat-maps


def split(content: bytes) -> dict[str, Floats]:
    """As "trunk", the bytes of the network without its mask's head; then that head's weights."""
    model = schema.ModelT.InitFromPackedBuf(content, 0)
    graph = model.subgraphs[0]
    head, weights = range(_MASK_FEATURES + 1, _MASK + 1), []
    halves = {
        layer.outputs[0]: graph.tensors[layer.inputs[0]]
        for layer in graph.operators
        if _code(model, layer) == schema.BuiltinOperator.DEQUANTIZE
    }

    def constant(index: int) -> Floats:
        stored = model.buffers[halves[index].buffer].data
        return stored.view(np.float16).astype(np.float32).reshape(halves[index].shape)

    rounded = set()
    for layer in graph.operators:
        if layer.outputs[0] in head:
            weights += [constant(index) for index in layer.inputs if index in halves]
        elif layer.outputs[0] in _ROUNDED and _code(model, layer) == schema.BuiltinOperator.CONV_2D:
            _, filters, biases = layer.inputs
            _store_rounded(model, graph.tensors[filters], constant(filters))
            _store(model, graph.tensors[biases], constant(biases))
            rounded |= {filters, biases}
    graph.outputs = [_ROWS, _PRESENCE, _HEAT, _MASK_FEATURES]
    needed, kept = set(graph.outputs), []
    for layer in reversed(graph.operators):
        if layer.outputs[0] in needed - rounded:
            needed.update(layer.inputs)
            kept.append(layer)
    graph.operators = kept[::-1]
    builder = flatbuffers.Builder(len(content))
    builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
    trunk = np.frombuffer(builder.Output(), np.uint8)
    return {"trunk": trunk} | {f"head{k}": each for k, each in enumerate(weights)}


def _code(model: Any, layer: Any) -> int:
    kind = model.operatorCodes[layer.opcodeIndex]
    return max(kind.builtinCode, kind.deprecatedBuiltinCode)


def _store_rounded(model: Any, tensor: Any, filters: Floats) -> None:
    """As 8 bits, with a scale for each filter. The interpreter then rounds the inputs itself."""
    scales = np.abs(filters).max(axis=(1, 2, 3), keepdims=True) / 127 + np.float32(1e-12)
    tensor.type, tensor.quantization = schema.TensorType.INT8, schema.QuantizationParametersT()
    tensor.quantization.scale = scales.ravel()
    tensor.quantization.zeroPoint = np.zeros(len(scales), np.int64)
    _store(model, tensor, np.rint(filters / scales).astype(np.int8))


def _store(model: Any, tensor: Any, values: Floats) -> None:
    tensor.buffer = len(model.buffers)
    model.buffers.append(schema.BufferT())
    model.buffers[-1].data = values.ravel().view(np.uint8)
