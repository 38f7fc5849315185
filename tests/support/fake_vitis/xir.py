"""A strict stand-in for AMD's `xir`: it aborts where the real one does. Its .xmodel is JSON that names an ONNX file."""

import json
import os
import sys


def abort(text):
    print(f"F0101 00:00:00.000000 1 fake.cpp:1] {text}", file=sys.stderr, flush=True)
    os.abort()


class _Attributes:
    def has_attr(self, name):
        return name in self._attributes

    def get_attr(self, name):
        if name not in self._attributes:
            abort(f"[UNILOG][FATAL][XIR_UNREGISTERED_ATTR] {name}")
        return self._attributes[name]


class Tensor(_Attributes):
    def __init__(self, name, dims, fix_point):
        self.name, self.dims, self.ndim, self.dtype = name, list(dims), len(dims), "xint8"
        self._attributes = {"fix_point": fix_point}


class Subgraph(_Attributes):
    def __init__(self, graph, attributes, children=()):
        self.graph, self._attributes, self._children = graph, attributes, list(children)

    @property
    def is_leaf(self):
        return not self._children

    def toposort_child_subgraph(self):
        return list(self._children)

    def get_children(self):
        return set(self._children)

    def get_input_tensors(self):
        return {Tensor(*each) for each in self.graph.data["inputs"]}

    def get_output_tensors(self):
        return {Tensor(*each) for each in self.graph.data["outputs"]}


class Graph:
    @staticmethod
    def deserialize(fname):
        if not isinstance(fname, str):
            raise TypeError("deserialize(): incompatible function arguments")
        graph = Graph()
        try:
            with open(fname) as file:
                graph.data = json.loads(file.read() or '{"devices": []}')
        except (OSError, ValueError):
            abort("[UNILOG][FATAL][XIR_READ_PB_FAILURE] failed to read a protobuf file")
        return graph

    def get_root_subgraph(self):
        return Subgraph(self, {}, [Subgraph(self, {"device": each} if each else {}) for each in self.data["devices"]])
