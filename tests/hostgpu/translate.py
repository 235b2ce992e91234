"""A module of PTX as C++. Each kernel becomes `run_<name>(parameters, job)`."""

import re

from hostgpu.instructions import TYPES, identifier, read, statement, width
from hostgpu.warps import BasicBlock

VARIABLE = re.compile(
    r"\.(?P<space>\w+)\s+(?:\.align\s+\d+\s+)?\.(?P<kind>\w+)\s+"
    r"(?:\.ptr\s+(?:\.\w+\s+)*?\.align\s+\d+\s+)?(?P<name>[\w$]+)(?:\[(?P<count>\d*)\])?"
)
FUNCTION = re.compile(
    r"\.(?P<what>entry|func)\s*(?:\((?P<results>[^)]*)\))?\s*(?P<name>[\w$]+)\s*"
    r"(?:\((?P<parameters>[^)]*)\))?[^{;]*(?P<body>;|\{.*?\n\})",
    re.S,
)
TOKEN = re.compile(r"[\w$]+:(?!:)|[{}]|[^\s{};][^;]*;")  # a label, a brace or a statement
INSTRUCTION = re.compile(r"(?:@(\S+) )?(\S+) ?(.*)")  # its guard, opcode and operands
OPERAND = re.compile(r"\s*(\{[^}]*\}|\([^)]*\)|[^,]+)")
DYNAMIC_SHARED = 49152  # where shared memory of a size that the launch gives begins


def translate(ptx):
    """The source, and the basic blocks in the order of the numbers that it records."""
    module = _Module(re.sub(r"//.*", "", ptx))
    return "\n".join(module.lines), module.basic_blocks


class _Module:
    def __init__(self, ptx):
        self.lines, self.basic_blocks, self._shared = [], [], 0
        self._threads_meet = bool(re.search(r"\b(bar|barrier|shfl)\.", ptx))
        functions = list(FUNCTION.finditer(ptx))
        self._defined = {each["name"] for each in functions if each["body"] != ";"}
        for text in re.findall(r"\.(?:global|const|shared)\s[^;]*", FUNCTION.sub("", ptx)):
            self._declare(text)
        for function in functions:
            if function["name"] in self._defined:
                self._define(function)

    def _declare(self, text):
        """A variable's name stands for its address."""
        space, kind, name, count = VARIABLE.search(text).groups()
        name = identifier(name)
        if space == "shared":
            self.lines.append(
                f"const uint64_t {name} = {DYNAMIC_SHARED if count == '' else self._shared};"
            )
            size = width(kind) // 8 * int(count or 1)
            self._shared += size + -size % 16
            return
        values = "" if "generic" in text else text.partition("=")[2].strip(" {}\n")
        if kind[0] == "f":
            values = ",".join(read(x.strip(), kind) for x in values.split(",") if x)
        start = f" = {{{values}}}" if space in ("global", "const") else ""
        self.lines.append(f"alignas(16) {TYPES[kind]} {name}_[{count or 1}]{start};")
        self.lines.append(f"const uint64_t {name} = (uint64_t){name}_;")

    def _define(self, function):
        name = identifier(function["name"])
        declared = VARIABLE.finditer(f"{function['results']} {function['parameters']}")
        parameters = [f"uint64_t {identifier(each['name'])}" for each in declared]
        self.lines.append(f"static void {name}({','.join(parameters)})")
        if function["body"] == ";":
            self.lines.append(";")
            return
        self.lines.append("{ bool carry = 0;")
        self._body(re.sub(r"(?m)^\s*\.(loc|pragma)\b.*$", "", function["body"]))
        self.lines.append("}")
        if function["what"] == "entry":
            arguments = ",".join(f"(uint64_t)p[{n}]" for n in range(len(parameters)))
            self.lines.append(
                f'extern "C" int run_{function["name"]}(void **p, Job *job) {{ return launch('
                f"[=] {{ {name}({arguments}); }}, {int(self._threads_meet)}, job); }}"
            )

    def _body(self, body):
        blocks = self.basic_blocks
        labels, jumps = {}, []
        current, falls_from = None, None  # the open block, and one that runs on into the next
        for token in TOKEN.findall(body):
            token = " ".join(token.rstrip(";").split())
            if token in "{}":
                self.lines.append("{" if token == "{" else "};")
            elif token.endswith(":"):
                self.lines.append(f"{identifier(token)};")
                labels[token[:-1]] = len(blocks)
                current, falls_from = None, current or falls_from
            elif token.startswith(".reg"):
                self._registers(token)
            elif token.startswith("."):
                self._declare(token)
            else:
                if current is None:
                    if falls_from:
                        falls_from.successors.append(len(blocks))
                    self.lines.append(f"visit({len(blocks)});")
                    blocks.append(current := BasicBlock())
                guard, opcode, rest = INSTRUCTION.match(token).groups()
                operands = [each.strip() for each in OPERAND.findall(rest)]
                code = f"{{ {statement(opcode, operands, self._defined)} }}"
                self.lines.append(f"if ({read(guard, 'pred')}) {code}" if guard else code)
                current.opcodes.append(opcode)
                head = opcode.split(".")[0]
                if head == "bra":
                    jumps.append((current, operands[0]))
                if head in ("bra", "call", "ret", "exit", "trap"):
                    current, falls_from = None, current if guard or head == "call" else None
        for block, label in jumps:
            block.successors.append(labels[label])

    def _registers(self, token):
        """Each holds raw bits, whatever its type."""
        for stem, count in re.findall(r"([%\w]+)(?:<(\d+)>)?", re.sub(r"\.\w+", "", token)):
            names = [f"{stem}{n}" for n in range(int(count))] if count else [stem]
            self.lines.append(f"uint64_t {','.join(map(identifier, names))};")
