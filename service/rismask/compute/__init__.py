"""The kernels' tools: compiling, the cache, vectors and threads."""
