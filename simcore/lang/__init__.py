"""The expression language: text is parsed to a tree, and the tree unrolled to a scalar graph."""
