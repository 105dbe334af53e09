"""The peers' side of peers.py. It needs only numpy and the peer, so any interpreter can run it.

python benchmarks/peer_jobs.py JOB INPUTS.npz RESULT.npz

A job prepares what is not timed, and returns the function that is. That runs on one thread, once
for each line of the standard input.
"""

import sys
import time

import numpy as np

SIZE, REGIONS = 100, 800


def timed(run):
    start = time.process_time()
    result = run()
    return time.process_time() - start, result


def fast_slic(data):
    from fast_slic.avx2 import SlicAvx2

    pixels = data["pixels"]
    count = pixels[..., 0].size // SIZE
    return lambda: [SlicAvx2(count, num_threads=1).iterate(pixels).astype(np.uint16)]


def opencv_felzenszwalb(data):
    import cv2

    cv2.setNumThreads(1)
    method = cv2.ximgproc.segmentation.createGraphSegmentation(0.8, 10, SIZE // 3)
    return lambda: [method.processImage(data["pixels"])]


def higra_single_linkage(data):
    import higra as hg

    hg.set_num_threads(1)
    graph = hg.UndirectedGraph(int(data["labels"].max()) + 1)
    graph.add_edges(*data["ends"])
    return lambda: [hg.bpt_canonical(graph, data["strength"])[1][graph.num_vertices() :]]


def bioimage_edge_means(data):
    from bioimage_cpp import graph

    labels = data["labels"].astype(np.uint32)
    rag = graph.region_adjacency_graph(labels, number_of_threads=1)
    features = graph.features.edge_map_features
    return lambda: [features(rag, labels, data["gradient"], number_of_threads=1)[:, 0]]


def nifty_graph(data):
    from nifty.graph import rag as nifty

    labels, count = data["labels"].astype(np.uint32), int(data["labels"].max()) + 1

    def run():
        rag = nifty.gridRag(labels, count, numberOfThreads=1)
        edges, nodes = nifty.accumulateMeanAndLength(rag, data["gradient"], [100, 100], 1)
        return [rag.uvIds(), edges[:, 0], nodes[:, 0]]

    return run


def nifty_multicut(data):
    from nifty import graph
    from nifty.graph.opt.multicut import multicutObjective

    edges = graph.undirectedGraph(int(data["labels"].max()) + 1)
    edges.insertEdges(data["ends"].T)
    objective = multicutObjective(edges, data["attraction"])
    return lambda: [objective.greedyAdditiveFactory().create(objective).optimize()]


def _bioimage_graph(data):
    from bioimage_cpp import graph

    return graph.region_adjacency_graph(data["labels"].astype(np.uint32), number_of_threads=1)


def bioimage_multicut(data):
    from bioimage_cpp.graph import multicut

    rag, solver = _bioimage_graph(data), multicut.GreedyAdditiveMulticut()
    return lambda: [solver.optimize(multicut.MulticutObjective(rag, data["attraction"]))]


def bioimage_average_linkage(data):
    from bioimage_cpp.graph import agglomeration

    rag = _bioimage_graph(data)
    policy = agglomeration.EdgeWeightedClusterPolicy(num_clusters_stop=REGIONS, size_regularizer=0)
    return lambda: [policy.optimize(rag, data["untied"], edge_sizes=data["length"])]


def vigra_watershed(data):
    """It is given the Sobel gradient. Our time includes computing that."""
    from vigra.analysis import watershedsNew

    return lambda: [watershedsNew(data["sobel"].T, 4, method="UnionFind")[0].T]


if __name__ == "__main__":
    job, inputs, output = sys.argv[1:]
    run = globals()[job](dict(np.load(inputs)))
    for _ in sys.stdin:
        seconds, results = timed(run)
        print(seconds, flush=True)
    np.savez(output, *results)
