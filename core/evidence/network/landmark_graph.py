"""Rewrites the landmark network's TFLite graph to run in half the time.

Its widest layers are quantised to 8-bit weights, and the last layers of its mask are left to
`MaskHead`. The file is pinned by its hash, so its tensors are identified by index.
"""

from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

from ...arrays import Floats

# Tensor indices: landmark rows, presence, heat-maps, 3D pose, the mask head's input and output.
_ROWS, _PRESENCE, _HEAT, _POSE_3D, _MASK_FEATURES, _MASK = 337, 342, 298, 339, 283, 297
# The trunk from the 16×16 grid on. Quantising these moves a landmark by about 0.4 of a cell;
# quantising the layers before or after costs several times that, and saves little.
_ROUNDED = (*range(232, 253), *range(255, 271))  # except its branch to the heat-maps


def split(content: bytes) -> dict[str, Floats]:
    """The network without its mask head, as bytes under "trunk"; then that head's weights."""
    model = schema.ModelT.InitFromPackedBuf(content, 0)
    graph = model.subgraphs[0]
    head, weights = range(_MASK_FEATURES + 1, _MASK + 1), []
    float16_tensors = {
        layer.outputs[0]: graph.tensors[layer.inputs[0]]
        for layer in graph.operators
        if _opcode(model, layer) == schema.BuiltinOperator.DEQUANTIZE
    }

    def constant(index: int) -> Floats:
        stored = model.buffers[float16_tensors[index].buffer].data
        return stored.view(np.float16).astype(np.float32).reshape(float16_tensors[index].shape)

    quantised = set()
    for layer in graph.operators:
        if layer.outputs[0] in head:
            weights += [constant(index) for index in layer.inputs if index in float16_tensors]
        elif (
            layer.outputs[0] in _ROUNDED and _opcode(model, layer) == schema.BuiltinOperator.CONV_2D
        ):
            _, filters, biases = layer.inputs
            _store_quantised(model, graph.tensors[filters], constant(filters))
            _store(model, graph.tensors[biases], constant(biases))
            quantised |= {filters, biases}
    graph.outputs = [_ROWS, _PRESENCE, _HEAT, _POSE_3D, _MASK_FEATURES]
    needed, kept = set(graph.outputs), []
    for layer in reversed(graph.operators):
        if layer.outputs[0] in needed - quantised:
            needed.update(layer.inputs)
            kept.append(layer)
    graph.operators = kept[::-1]
    builder = flatbuffers.Builder(len(content))
    builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
    trunk = np.frombuffer(builder.Output(), np.uint8)
    return {"trunk": trunk} | {f"head{k}": each for k, each in enumerate(weights)}


def _opcode(model: Any, layer: Any) -> int:
    kind = model.operatorCodes[layer.opcodeIndex]
    return max(kind.builtinCode, kind.deprecatedBuiltinCode)


def _store_quantised(model: Any, tensor: Any, filters: Floats) -> None:
    """Store as int8, with a scale per filter. The interpreter quantises the inputs dynamically."""
    scales = np.abs(filters).max(axis=(1, 2, 3), keepdims=True) / 127 + np.float32(1e-12)
    tensor.type, tensor.quantization = schema.TensorType.INT8, schema.QuantizationParametersT()
    tensor.quantization.scale = scales.ravel()
    tensor.quantization.zeroPoint = np.zeros(len(scales), np.int64)
    _store(model, tensor, np.rint(filters / scales).astype(np.int8))


def _store(model: Any, tensor: Any, values: Floats) -> None:
    tensor.buffer = len(model.buffers)
    model.buffers.append(schema.BufferT())
    model.buffers[-1].data = values.ravel().view(np.uint8)
