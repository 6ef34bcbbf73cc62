"""Emits the loop that fills a buffer with the random variates of the next few steps.

A lane is one element of a vector, and holds one chain. A draw is one variate that a step reads. The
buffer is laid out as [step][draw][lane], so that a step loads each draw as one vector.

The loop is kept apart from the model's step. Inverting a distribution function is a long sequence
of dependent operations, and the processor overlaps such sequences only where nothing else lies
between them.
"""

from collections import Counter
from collections.abc import Callable

from simcore.engine.codegen import variates
from simcore.engine.codegen.ir import Operand, Value, Variable
from simcore.engine.codegen.jit import register_lanes
from simcore.lang.graph import Node
from simcore.sampling.streams import STRIDE, bits_at

# Each inverse is paired with its cost in simple instructions, which includes the generator's.
_INVERSES = {
    "uniform": (variates.uniform, 12),
    "normal": (variates.normal, 70),
    "exponential": (variates.exponential, 65),
}
_REGISTERS_AT_ONCE = 4  # This many keep the multipliers busy, and are too few to spill.


def vector_count(lanes: Value | int, width: int) -> Operand:
    """Returns how many vectors of `width` lanes cover `lanes`."""
    return (lanes + (width - 1)) // width


class Draws:
    """The random variates that one step reads, and the code that generates them.

    `places` gives each draw's position within a step. Draws of one distribution are adjacent, so
    that one loop inverts them all. If it `is_quick`, as a Monte Carlo step is, the centre of a
    normal has single precision.
    """

    def __init__(self, nodes: list[Node], is_quick: bool = False) -> None:
        self._inverses = {op: inverse for op, (inverse, _) in _INVERSES.items()}
        self._inverses |= {"normal": variates.quick_normal} if is_quick else {}
        self.places = {node: i for i, node in enumerate(sorted(nodes, key=lambda node: node.op))}
        self.stride = len(nodes) * STRIDE % 2**64  # One step adds this to a stream's counter.
        self.cost = sum(_INVERSES[node.op][1] for node in nodes)

    def __len__(self) -> int:
        return len(self.places)

    @staticmethod
    def width(lanes: int) -> int:
        """Returns how many lanes of a block of `lanes` are inverted as one vector."""
        return min(lanes, _REGISTERS_AT_ONCE * register_lanes())

    def invert(self, next_bits: Callable[[], Value], cursor: Variable, spacing: int) -> None:
        """Emits code that writes one step's variates, `spacing` words apart, at the cursor.

        Each variate is made from one call of `next_bits`, and the cursor ends past the last.
        """
        for variate, count in Counter(node.op for node in self.places).items():
            with cursor.address.code.count(count):
                cursor.get().store(self._inverses[variate](next_bits()))
                cursor.set(cursor.get().at(spacing))

    def emit(
        self, streams: Value, buffer: Value, lanes: int, steps: Operand, used: Value | int
    ) -> None:
        """Emits code that fills `buffer` with the variates of `steps` steps.

        `streams` holds a counter for each lane, which is advanced past the draws. Only the vectors
        that cover the first `used` lanes are filled.
        """
        code, width = buffer.code, self.width(lanes)
        with code.count(vector_count(used, width)) as group:
            stream = streams.at(group * width)
            counter = Variable(stream.load_word(width))
            cursor = Variable(buffer.at(group * width))

            def next_bits() -> Value:
                counter.set((current := counter.get()) + STRIDE)
                return bits_at(current)

            with code.count(steps):
                self.invert(next_bits, cursor, lanes)
            stream.store(counter.get())
