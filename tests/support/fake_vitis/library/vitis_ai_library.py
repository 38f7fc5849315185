"""A stand-in for AMD's GraphRunner, in a folder of its own as some images lack it."""

import numpy as np
from vart import Runner


class GraphRunner(Runner):
    @staticmethod
    def create_graph_runner(graph):
        return GraphRunner(graph)

    def get_inputs(self):
        return [memoryview(np.zeros(tensor.dims, np.int8)) for tensor in self.get_input_tensors()]

    def get_outputs(self):
        return [memoryview(np.zeros(tensor.dims, np.int8)) for tensor in self.get_output_tensors()]

    def execute_async(self, inputs, outputs):
        return super().execute_async(list(map(np.asarray, inputs)), list(map(np.asarray, outputs)))
