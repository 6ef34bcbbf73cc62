"""Recursion without Python's stack, for trees as deep as a generated file makes them."""

from collections.abc import Generator
from typing import Any, TypeVar

T = TypeVar("T")
# Where it would call itself, it yields that call, and is sent the result.
Nested = Generator[Any, T, T]


def finished(call: Nested[T]) -> T:
    stack, result = [call], None
    while True:
        try:
            stack.append(stack[-1].send(result))  # type: ignore[arg-type]
            result = None
        except StopIteration as done:
            stack.pop()
            if not stack:
                found: T = done.value
                return found
            result = done.value
