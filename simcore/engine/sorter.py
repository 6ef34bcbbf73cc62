"""Settles a batch of chains on a ladder, apart from stepping them. `Climber` does both at once."""

from functools import lru_cache

from simcore.engine.ir import POINTER, REAL, Module, Type, Value
from simcore.engine.jit import Library
from simcore.engine.ladder import Rules, Umpire
from simcore.engine.pile import Ledger, Pile
from simcore.engine.population import Reals

_SORT = (Type(POINTER), Type(POINTER), Type(REAL))


class Sorter:
    def __init__(self, width: int, rules: Rules) -> None:
        def sort(ledger: Value, table: Value, top: Value) -> Value:
            code, umpire = ledger.code, Umpire(rules, width, ledger, table, top)
            batch = umpire.fresh
            with code.loop(lambda: (batch.count.get() > 0) & umpire.has_room()):
                batch.count.set(batch.count.get() - 1)
                row, marks = batch.end()
                with code.when(umpire.settle(row.at, marks)):
                    umpire.waiting.push(row.at, marks)
            umpire.close()
            return code.word(0)

        module = Module()
        module.define("sort", _SORT, sort, "export")
        self._library = Library(module)
        self._sort = self._library.function("sort", _SORT)

    def __call__(self, batch: Pile, ledger: Ledger, table: Reals, top: float) -> None:
        """Empties the batch, or stops early where its chains have had many copies."""
        ledger.waiting.reserve(2 * batch.count)
        ledger.arrived.reserve(batch.count)
        with ledger.lent(batch) as address:
            self._sort(address, table.ctypes.data, top)


sorter_for = lru_cache(maxsize=64)(Sorter)
