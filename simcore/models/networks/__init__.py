"""PRISM and JANI models: networks of automata, lowered to the jumps of a race."""
