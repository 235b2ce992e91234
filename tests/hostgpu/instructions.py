"""One instruction of PTX as a statement of C++. Only those that have been met are known."""

import re

TYPES = {
    f"{letter}{bits}": f"int{bits}_t" if letter == "s" else f"uint{bits}_t"
    for letter in "bus"
    for bits in (8, 16, 32, 64)
} | {"f32": "float", "f64": "double", "pred": "bool"}
SPACES = ("shared", "param", "local", "const", "global")
COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
COMPARISONS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
OPERATORS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "rem": "%"}
OPERATORS |= {"and": "&", "or": "|", "xor": "^"}
FORMULAS = {
    "abs": "std::abs({})",
    "neg": "-{}",
    "sqrt": "std::sqrt({})",
    "rsqrt": "1 / std::sqrt({})",
    "rcp": "1 / {}",
    "ex2": "std::exp2({})",
    "lg2": "std::log2({})",
    "sin": "std::sin({})",
    "cos": "std::cos({})",
    "tanh": "std::tanh({})",
    "fma": "std::fma({}, {}, {})",
    "copysign": "std::copysign({1}, {0})",
    "popc": "__builtin_popcountll({})",
    "brev": "reversed({})",
    "clz": "leading_zeros({})",
    "prmt": "permuted({}, {}, {})",
}
ROUNDINGS = {"rz": "FE_TOWARDZERO", "rm": "FE_DOWNWARD", "rp": "FE_UPWARD"}
TO_WHOLE = {"rni": "std::nearbyint", "rzi": "std::trunc", "rmi": "std::floor", "rpi": "std::ceil"}
TESTS = {"finite": "std::isfinite", "infinite": "std::isinf", "notanumber": "std::isnan"}
ASSERTION_FAILED, LAUNCH_FAILED = 710, 719  # CUDA's status codes

_TRANSLATORS = {}


def identifier(name):
    return re.sub(r"[%$.]", "_", name)


def width(kind):
    return 1 if kind == "pred" else int(kind[1:])


def read(operand, kind):
    """Registers hold raw bits, which an instruction reads as its own type."""
    if operand[0] == "!":
        return f"!{read(operand[1:], kind)}"
    if operand[:2] in ("0f", "0d"):
        return f"get<{TYPES[kind]}>(0x{operand[2:]}ull)"
    if operand[0] in "-0123456789":
        return f"({TYPES[kind]})({operand.rstrip('U')}ull)"
    return f"get<{TYPES[kind]}>({identifier(operand)})"


def statement(opcode, operands, functions):
    """`functions` are those that the module defines."""
    instruction = Instruction(opcode, operands, functions)
    if instruction.head not in _TRANSLATORS:
        raise NotImplementedError(f"the PTX instruction {opcode}")
    return _TRANSLATORS[instruction.head](instruction)


class Instruction:
    """Operand 0 is the result, and `op[n]` is the value of operand n."""

    def __init__(self, opcode, operands, functions):
        self.head, *self.modifiers = opcode.split(".")
        self.operands, self.functions = operands, functions
        self.kinds = [each for each in self.modifiers if each in TYPES]
        self.kind = self.kinds[-1] if self.kinds else "b32"
        self.type, self.bits, self.real = TYPES[self.kind], width(self.kind), self.kind[0] == "f"
        self.space = self.chosen(SPACES)
        self._flush = "flushed" if self.has("ftz") and "f32" in self.kinds else ""

    def has(self, modifier):
        return modifier in self.modifiers

    def chosen(self, options):
        return next((each for each in self.modifiers if each in options), None)

    def __getitem__(self, number):
        return self.value(number, self.kind)

    def value(self, number, kind):
        return f"{self._flush}({read(self.operands[number], kind)})"

    def items(self, number):
        """Of a vector in braces or a list in brackets, or the operand alone."""
        return [each.strip() for each in self.operands[number].strip("{}()").split(",")]

    def address(self, number):
        base, _, offset = self.operands[number].strip("[]").partition("+")
        cell = f"({identifier(base)} + ({offset or 0}))"
        return f"(shared + (uint32_t){cell})" if self.space == "shared" else f"(char *){cell}"

    def gives(self, expression, kind=None, to=None):
        kind, target = kind or self.kind, identifier(to or self.operands[0])
        expression = f"({TYPES[kind]})({expression})"
        if mode := self.chosen(ROUNDINGS):
            expression = f"rounded({ROUNDINGS[mode]}, [&] {{ return {expression}; }})"
        if self.has("sat") and kind[0] == "f":
            expression = f"saturated({expression})"
        return "" if target == "_" else f"{target} = put({self._flush}({expression}));"

    def gives_with_carry(self, expression):
        carry = f"carry = x >> {self.bits} & 1;" if self.has("cc") else ""
        return f"__int128 x = {expression}; {self.gives('x', f'u{self.bits}')} {carry}"


def translates(*heads):
    def register(function):
        _TRANSLATORS.update(dict.fromkeys(heads, function))
        return function

    return register


# Control.


@translates("bra")
def _branch(op):
    return f"goto {identifier(op.operands[0])};"


@translates("ret", "exit")
def _return(op):
    return "return;"


@translates("trap")
def _trap(op):
    return f"fault = {LAUNCH_FAILED}; return;"


@translates("call")
def _call(op):
    place = 1 if op.operands[0][0] == "(" else 0  # of the function's name, after any results
    if op.operands[place] not in op.functions:  # only __assertfail and the like are external
        return f"fault = {ASSERTION_FAILED}; return;"
    names = [name for n in range(len(op.operands)) if n != place for name in op.items(n) if name]
    return f"{identifier(op.operands[place])}({','.join(map(identifier, names))});"


@translates("bar", "barrier")
def _barrier(op):
    return "wait_as(AT_WARP);" if op.has("warp") else "wait_as(AT_BLOCK);"


@translates("membar", "fence")
def _fence(op):
    return ""


@translates("shfl")
def _shuffle(op):
    result, _, valid = op.operands[0].partition("|")
    value = f"shuffled('{op.modifiers[1][0]}', {op[1]}, {op[2]}, {op[3]}, ok)"
    return f"bool ok; {op.gives(value, to=result)} {op.gives('ok', 'pred', valid or '_')}"


# Memory.


@translates("ld")
def _load(op):
    targets = op.items(0)
    load = f"load<{int(op.space == 'global')}>(x, {op.address(1)}, sizeof x);"
    moves = "".join(op.gives(f"x[{n}]", to=target) for n, target in enumerate(targets))
    return f"{op.type} x[{len(targets)}]; {load} {moves}"


@translates("st")
def _store(op):
    values = ",".join(read(each, op.kind) for each in op.items(1))
    store = f"store<{int(op.space == 'global')}>({op.address(0)}, x, sizeof x);"
    return f"{op.type} x[] = {{{values}}}; {store}"


@translates("atom")
def _atomic(op):
    """Threads take turns, so any update is atomic."""
    update = f"*cell = old {OPERATORS[op.chosen(OPERATORS)]} {op[2]};"
    return f"auto cell = ({op.type} *){op.address(1)}; auto old = *cell; {update} {op.gives('old')}"


@translates("cvta")
def _convert_address(op):
    if op.space != "shared":
        return op.gives(op[1])
    return op.gives(f"{op[1]} {'-' if op.has('to') else '+'} (uint64_t)shared")


# Moves, conversions and comparisons.


@translates("mov")
def _move(op):
    targets, sources = op.items(0), op.items(1)
    part = op.bits // max(len(targets), len(sources))
    if len(targets) > 1:
        moves = [op.gives(f"x >> {n * part}", f"b{part}", to) for n, to in enumerate(targets)]
        return f"uint64_t x = {op[1]}; {''.join(moves)}"
    if len(sources) > 1:
        parts = [f"(uint64_t){read(x, f'b{part}')} << {n * part}" for n, x in enumerate(sources)]
        return op.gives(" | ".join(parts))
    return op.gives(op[1])


@translates("cvt")
def _convert(op):
    value, kind = op[1], op.kinds[0]
    if mode := op.chosen(TO_WHOLE):
        value = f"{TO_WHOLE[mode]}({value})"
    if op.real and kind[0] != "f":
        value = f"whole<{TYPES[kind]}>({value})"
    return op.gives(value, kind)


@translates("setp")
def _compare(op):
    test, unordered = op.modifiers[0], f"({op[1]} != {op[1]} || {op[2]} != {op[2]})"
    if test in ("nan", "num"):
        holds = unordered if test == "nan" else f"!{unordered}"
    else:
        holds = f"({op[1]} {COMPARISONS[test[:2]]} {op[2]})"
        if op.real:
            holds = f"({holds} || {unordered})" if test[2:] == "u" else f"({holds} && !{unordered})"
    if len(op.operands) > 3:
        holds += f" {OPERATORS[op.modifiers[1]]} {op.value(3, 'pred')}"
    return op.gives(holds, "pred")


@translates("testp")
def _test(op):
    return op.gives(f"{TESTS[op.modifiers[0]]}({op[1]})", "pred")


@translates("selp")
def _select(op):
    return op.gives(f"{op.value(3, 'pred')} ? {op[1]} : {op[2]}")


# Arithmetic.


@translates(*FORMULAS)
def _formula(op):
    return op.gives(FORMULAS[op.head].format(*(op[n] for n in range(1, len(op.operands)))))


@translates("and", "or", "xor")
def _binary(op):
    return op.gives(f"{op[1]} {OPERATORS[op.head]} {op[2]}")


@translates("not")
def _not(op):
    return op.gives(f"!{op[1]}" if op.kind == "pred" else f"~{op[1]}")


@translates("min", "max")
def _extreme(op):
    return op.gives(f"std::{'f' if op.real else ''}{op.head}({op[1]}, {op[2]})")


@translates("add", "sub", "addc", "subc")
def _add(op):
    carries_in = op.head.endswith("c")
    if not (carries_in or op.has("cc")):
        return _binary(op)
    terms = [op.value(n, f"u{op.bits}") for n in (1, 2)] + (["carry"] if carries_in else [])
    return op.gives_with_carry("(__int128)" + OPERATORS[op.head[:3]].join(terms))


@translates("mul", "mad", "madc")
def _multiply(op):
    if op.real:
        return _binary(op) if op.head == "mul" else op.gives(f"std::fma({op[1]},{op[2]},{op[3]})")
    product = "*".join(f"(unsigned __int128)(__int128){op[n]}" for n in (1, 2))
    product = f"(({product}) >> {op.bits if op.has('hi') else 0})"
    if op.head == "madc" or op.has("cc"):
        carry = "+ carry" if op.head == "madc" else ""
        return op.gives_with_carry(f"(__int128)({op.type}){product} + {op[3]} {carry}")
    kind = f"{op.kind[0]}{2 * op.bits}" if op.has("wide") else op.kind
    return op.gives(f"{product} + {op.value(3, kind)}" if op.head == "mad" else product, kind)


@translates("div", "rem")
def _divide(op):
    if op.real:
        return _binary(op)
    return op.gives(f"{op[2]} ? {op[1]} {OPERATORS[op.head]} {op[2]} : -1")


# Bits.


@translates("shl")
def _shift_left(op):
    count = op.value(2, "u32")
    return op.gives(f"{count} >= {op.bits} ? 0 : (uint64_t){op[1]} << {count}")


@translates("shr")
def _shift_right(op):
    return op.gives(f"(__int128){op[1]} >> std::min({op.value(2, 'u32')}, {op.bits}u)")


@translates("shf")
def _funnel_shift(op):
    count = f"({op[3]} & 31)" if op.has("wrap") else f"std::min({op[3]}, 32u)"
    both = f"((uint64_t){op[2]} << 32 | {op[1]})"
    return op.gives(f"{both} << {count} >> 32" if op.has("l") else f"{both} >> {count}")


@translates("bfe")
def _extract(op):
    return op.gives(f"extracted({op[1]}, {op.value(2, 'u8')}, {op.value(3, 'u8')})")


@translates("bfi")
def _insert(op):
    return op.gives(f"inserted({op[1]}, {op[2]}, {op.value(3, 'u8')}, {op.value(4, 'u8')})")
