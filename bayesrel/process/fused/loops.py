"""From a graph to loops over the log, as few as its indexing allows.

The function takes groups of draws through all the loops in turn. What one loop leaves for a
later one lies in scratch memory, as one vector for each element.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from llvmlite import ir

from bayesrel.process.vector.lanes import DOUBLE, LANES, REALS, WHOLE, Code, Lanes

_LEAVES = ("number", "data", "index", "input", "room")
# These are whole only when their loop has ended.
_GATHERED = ("sum_at", "paths")


class Step(NamedTuple):
    """A node without its arrays and sizes, so that one function serves every log of a kind."""

    op: str
    args: tuple[int, ...]
    axis: int | None  # the same for equal sizes
    constant: Any = None


type Plan = tuple[Step, ...]


def schedule(plan: Plan) -> tuple[list[list[int]], set[int]]:
    """The steps of each loop, and those kept in memory. Each runs as late as it can."""
    lead, moved = [0] * len(plan), True
    while moved:
        moved = False
        for k, step in reversed(list(enumerate(plan))):
            for arg in step.args:
                waits = step.op in ("gather", "paths") or plan[arg].op in _GATHERED
                if lead[arg] < lead[k] + waits:
                    lead[arg], moved = lead[k] + waits, True
    loops, home = defaultdict(list), {}
    for k, step in enumerate(plan):
        if step.op not in _LEAVES:
            axis = plan[step.args[1]].axis if step.op == "sum_at" else step.axis
            home[k] = -lead[k], axis, step.op == "paths" and k
            loops[home[k]].append(k)
    kept = {arg for k in home for arg in plan[k].args if home.get(arg, home[k]) != home[k]}
    kept |= {k for k, step in enumerate(plan) if step.op == "room"}
    return [loops[key] for key in sorted(loops)], kept


class _Writer:
    """Writes run(places, sizes, table, stride, scratch, begin, end).

    `places` has each step's address, its first row in `table`, or its offset in `scratch`. The
    table holds inputs and outputs, with a column for each draw from `begin` to `end`.
    """

    def __init__(self, plan: Plan) -> None:
        wholes, doubles = WHOLE.as_pointer(), DOUBLE.as_pointer()
        kinds = [wholes, wholes, doubles, WHOLE, REALS.as_pointer(), WHOLE, WHOLE]
        self.module, self.plan = ir.Module(), plan
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), kinds), "run")
        self.builder = builder = ir.IRBuilder(function.append_basic_block())
        places, self.sizes, table, self.stride, self.scratch, begin, end = function.args
        self.code, (loops, self.kept) = Code(builder), schedule(plan)
        held = [k for k, step in enumerate(plan) if step.op in ("carried", "paths")]
        self.held = {k: builder.alloca(REALS) for k in held}
        self.place = {
            k: self._whole(places, WHOLE(k))
            for k, step in enumerate(plan)
            if k in self.kept or step.op in ("data", "index", "input", "output")
        }
        with self._range(begin, end, LANES) as draw:
            self.table = builder.gep(table, [draw])
            for loop in loops:
                (self._paths if plan[loop[0]].op == "paths" else self._loop)(loop)
        builder.ret_void()

    @contextmanager
    def _range(self, begin: ir.Value, end: ir.Value, step: int = 1) -> Iterator[ir.Value]:
        builder = self.builder
        before, (test, body, done) = builder.block, (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        at = builder.phi(WHOLE)
        at.add_incoming(begin, before)
        builder.cbranch(builder.icmp_signed("<", at, end), body, done)
        builder.position_at_end(body)
        yield at
        at.add_incoming(builder.add(at, WHOLE(step)), builder.block)
        builder.branch(test)
        builder.position_at_end(done)

    def _over(self, k: int) -> Any:
        return self._range(WHOLE(0), self._whole(self.sizes, WHOLE(k)))

    def _whole(self, array: ir.Value, at: ir.Value) -> ir.Value:
        return self.builder.load(self.builder.gep(array, [at]))

    def _address(self, k: int, at: ir.Value) -> ir.Value:
        builder, step = self.builder, self.plan[k]
        if step.op in ("data", "index"):
            kind = DOUBLE if step.op == "data" else WHOLE
            return builder.gep(builder.inttoptr(self.place[k], kind.as_pointer()), [at])
        row = self.place[k] if step.axis is None else builder.add(self.place[k], at)
        if step.op in ("input", "output"):
            cell = builder.gep(self.table, [builder.mul(row, self.stride)])
            return builder.bitcast(cell, REALS.as_pointer())
        return builder.gep(self.scratch, [row])

    def _load(self, address: ir.Value) -> Lanes:
        return Lanes(self.code, self.builder.load(address, align=8))

    def _store(self, address: ir.Value, x: Lanes | float) -> None:
        self.builder.store(self.code.real(x), address, align=8)

    def _add(self, address: ir.Value, x: Lanes) -> None:
        self._store(address, self._load(address) + x)

    def _read(self, k: int, at: ir.Value) -> Any:
        step = self.plan[k]
        if step.op == "number":
            return self.code.number(float.fromhex(step.constant))
        if step.op not in ("data", "index"):
            return self._load(self._address(k, at))
        one = self.builder.load(self._address(k, at))
        return self.code.spread(one) if step.op == "data" else one

    def _clear(self, k: int) -> None:
        with self._over(k) as at:
            self._store(self._address(k, at), 0.0)

    def _loop(self, loop: list[int]) -> None:
        plan, values = self.plan, dict[int, Any]()
        carried = [k for k in loop if plan[k].op == "carried"]
        for k in loop:
            if plan[k].op == "sum_at":
                self._clear(k)
        for k in carried:
            self._store(self.held[k], 0.0)

        def get(k: int) -> Any:
            return values[k] if k in values else self._read(k, at)

        first = plan[loop[0]]
        with self._over(first.args[1] if first.op == "sum_at" else loop[0]) as at:
            for k in loop:
                op, args, _, constant = plan[k]
                if op == "sum_at":
                    self._add(self._address(k, get(args[1])), get(args[0]))
                    continue
                if op == "gather":
                    values[k] = self._read(args[0], get(args[1]))
                elif op == "carried":
                    values[k] = self._load(self.held[k])
                elif op == "output":
                    values[k] = get(args[0])
                else:
                    extra = () if constant is None else (constant,)
                    values[k] = getattr(self.code, op)(*map(get, args), *extra)
                if k in self.kept or op == "output":
                    self._store(self._address(k, at), values[k])
            for k in carried:
                self._store(self.held[k], get(plan[k].args[0]))

    def _paths(self, loop: list[int]) -> None:
        """The forward recursion of `kernels.trellis_filter`."""
        (k,), builder, code = loop, self.builder, self.code
        terms, chance, links, states, source, target = self.plan[k].args
        held = self.held[k]
        self._clear(chance)
        with self._over(k) as i:
            begin, end = (self._read(links, builder.add(i, WHOLE(n))) for n in range(2))
            own, later, last = (self._read(states, builder.add(i, WHOLE(n))) for n in range(3))
            with builder.if_then(builder.icmp_signed("==", builder.sub(later, own), WHOLE(1))):
                self._store(self._address(chance, own), 1.0)
            single = builder.icmp_signed("==", builder.sub(end, begin), WHOLE(1))
            with builder.if_else(single) as (one, several):
                with one:
                    self._store(self._address(k, i), self._read(terms, begin))
                with several:
                    self._store(held, -math.inf)
                    with self._range(begin, end) as j:
                        term, top = self._read(terms, j), self._load(held)
                        possible = self._read(chance, self._read(source, j)) > 0.0
                        self._store(held, code.where(possible & (term > top), term, top))
                    top = self._load(held)
                    self._store(held, 0.0)
                    with self._range(begin, end) as j:
                        fall = code.minimum(self._read(terms, j) - top, code.number(0.0))
                        weight = self._read(chance, self._read(source, j)) * code.exp(fall)
                        self._add(held, weight)
                        self._add(self._address(chance, self._read(target, j)), weight)
                    total = self._load(held)
                    self._store(self._address(k, i), top + code.log(total))
                    with self._range(later, last) as j:
                        share = code.where(total > 0.0, self._read(chance, j) / total, 0.0)
                        self._store(self._address(chance, j), share)


def written(plan: Plan) -> tuple[str, set[int]]:
    """The function as LLVM's text, and the steps that it needs scratch memory for."""
    writer = _Writer(plan)
    return str(writer.module), writer.kept
