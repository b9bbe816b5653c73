"""Physics: scenes, cells and waves. It imports no solver."""
