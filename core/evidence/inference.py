"""Runs BlazePose's two networks, from any thread.

The landmark network is rewritten as it is loaded, which halves its time: its widest layers get
8-bit weights, and the end of its mask is left to `MaskHead`. The file is pinned by its hash, so
its tensors are known by number.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema
from ai_edge_litert.interpreter import Interpreter

from .. import assets
from ..arrays import Floats, Image
from ..errors import RigtraceError
from ..kernels import kernel
from .mask_head import MaskHead

DETECTION, LANDMARKS = "pose_detection.tflite", "pose_landmark_full.tflite"
_ROWS, _PRESENCE, _HEAT, _MASK_FEATURES, _MASK = 337, 342, 298, 283, 297
# The trunk from the 16×16 grid on. Rounding these moves a landmark by a tenth of a cell; rounding
# the layers before or after costs several times that, and saves little.
_ROUNDED = range(232, 271)


class Network:
    """An interpreter, for one thread at a time."""

    def __init__(self, content: bytes) -> None:
        self._interpreter = Interpreter(model_content=content, num_threads=1)
        self._interpreter.allocate_tensors()
        self._input = self._interpreter.get_input_details()[0]["index"]
        self._outputs = [each["index"] for each in self._interpreter.get_output_details()]

    def __call__(self, rgb: Floats) -> list[Floats]:
        self._interpreter.set_tensor(self._input, rgb[None])
        self._interpreter.invoke()
        return [self._interpreter.get_tensor(index)[0] for index in self._outputs]


class _LandmarkNetwork(Network):
    def __init__(self, content: bytes) -> None:
        trunk, weights, cells = _split(content)
        super().__init__(trunk)
        self._head = MaskHead(weights, cells)

    def __call__(self, rgb: Floats) -> list[Floats]:
        """The landmarks' rows, the presence, the heat-maps' logits and the mask's."""
        *outputs, features = super().__call__(rgb)
        return [*outputs, self._head.logits(features)]


_KINDS: dict[str, Callable[[bytes], Network]] = {DETECTION: Network, LANDMARKS: _LandmarkNetwork}
_idle: dict[str, list[Network]] = {name: [] for name in _KINDS}
_loading = threading.Lock()


@kernel
def network_input(picture: Image, black: float) -> Floats:
    """BGR bytes (H, W, 3) → RGB, from `black` to 1."""
    out = np.empty(picture.shape, np.float32)
    bgr, rgb = picture.reshape(-1), out.reshape(-1)
    low, gain = np.float32(black), np.float32((1 - black) / 255)
    for i in range(len(bgr) // 3):
        for c in range(3):
            rgb[3 * i + c] = low + gain * np.float32(bgr[3 * i + 2 - c])
    return out


def infer(model: str, rgb: Floats) -> list[Floats]:
    """A network's outputs for one input (H, W, 3) float32."""
    with _borrowed(model) as network:
        return network(rgb)


@contextmanager
def _borrowed(model: str) -> Iterator[Network]:
    with _loading:
        network = _idle[model].pop() if _idle[model] else _load(model)
    yield network
    _idle[model].append(network)


def _load(model: str) -> Network:
    path = assets.path(model)
    try:
        return _KINDS[model](path.read_bytes())
    except Exception as error:  # a damaged file can upset its parser in any way
        raise RigtraceError(f"{path}: the pose network cannot be loaded ({error}).") from error


@cache
def _split(content: bytes) -> tuple[bytes, list[Floats], int]:
    """The landmark network without its mask's head; and that head's weights and size."""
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
    builder = flatbuffers.Builder(2 * len(content))
    builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
    return bytes(builder.Output()), weights, int(graph.tensors[_MASK].shape[1])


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
