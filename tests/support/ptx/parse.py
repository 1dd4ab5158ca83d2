"""Turn the text of one kernel's PTX into the table that machine.cpp executes."""

import functools
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

MACHINE = Path(__file__).with_name("machine.cpp")
_SPECIAL_REGISTERS = ("%tid.x", "%ntid.x", "%ctaid.x", "%nctaid.x")
_POISON = 0x5A5A5A5B
_TYPE = re.compile(r"[bsu](8|16|32|64)|pred")
_HINTS = {"nc", "cg", "uni", "v2", "v4", "volatile"}
"""Parts of a name that change nothing here. The operands tell a vector's length."""
_SYNONYMS = {"CVT": "MOV", "CVTA_TO": "MOV"}
_VARIABLE = re.compile(
    r"(\.extern )?\.(param|shared) (?:\.align (\d+) )?\.[bsu](\d+)(?: \.ptr.*\.align \d+)? "
    r"(\w+)(?:\[(\d*)\])?"
)


def names_in(enum):
    return re.findall(r"\w+", re.search(rf"enum {enum} \{{(.*?)\}}", MACHINE.read_text(), re.S)[1])


OPERATIONS, SPACES, FAULTS = map(names_in, ("Operation", "Space", "Fault"))


class UnknownInstructionError(NotImplementedError):
    pass


@dataclass(frozen=True)
class Kernel:
    program: np.ndarray
    """A row for each instruction, as `Instruction` is laid out."""
    lines: list[str]
    first_values: np.ndarray
    """Of each register."""
    parameter_offsets: list[int]
    shared_bytes: int
    """The static part. A launch's own follows it."""


class _Registers:
    """Numbers the registers, and gives one to each constant and to each variable's address."""

    def __init__(self, addresses):
        self._addresses, self._numbers, self.first_values = addresses, {}, []
        for name in _SPECIAL_REGISTERS:
            self[name]

    def __getitem__(self, name):
        if name not in self._numbers:
            self._numbers[name] = len(self.first_values)
            self.first_values.append(self._first_value(name) % 2**64)
        return self._numbers[name]

    def _first_value(self, name):
        if name in self._addresses:
            return self._addresses[name]
        if name in _SPECIAL_REGISTERS or re.fullmatch(r"%(p|rs|r|rd)\d+", name):
            return _POISON
        if re.fullmatch(r"-?\d+|0x[0-9a-fA-F]+", name):
            return int(name, 0)
        raise UnknownInstructionError(f"The PTX runner does not know the operand {name}.")


@functools.cache
def kernel_in(ptx, name):
    ptx = re.sub(r"//.*", "", ptx)
    text = re.search(rf"\.entry {name}\(.*?^\}}", ptx, re.S | re.M)[0]
    outside = "\n".join(re.findall(r"^(?:\.extern )?\.shared.*", ptx, re.M))
    addresses, parameters, shared_bytes = _laid_out(text + outside)
    lines, labels = [], {}
    for line in (" ".join(line.split()) for line in text.splitlines()):
        if line.endswith(":"):
            labels[line[:-1]] = len(lines)
        elif line.endswith(";") and not line.startswith("."):
            lines.append(line[:-1])
    registers = _Registers(addresses)
    program = np.array([_instruction(line, registers, labels) for line in lines], np.int32)
    values = np.array(registers.first_values, np.uint64)
    return Kernel(program, lines, values, parameters, shared_bytes)


def _laid_out(text):
    """Give each variable's address, those of the parameters in order, and the shared bytes."""
    addresses, parameters, ends = {}, [], {"param": 0, "shared": 0}
    # The launch's own shared memory has no length, and so comes last.
    for _, space, alignment, bits, name, length in sorted(
        _VARIABLE.findall(text), key=lambda variable: bool(variable[0])
    ):
        size = int(bits) // 8
        addresses[name] = ends[space] + -ends[space] % int(alignment or size)
        ends[space] = addresses[name] + size * int(length or space == "param")
        parameters += [addresses[name]] * (space == "param")
    return addresses, parameters, ends["shared"]


def _type(name):
    return [1, 0] if name == "pred" else [int(name[1:]), int(name[0] == "s")]


def _instruction(line, registers, labels):
    negated, guard, opcode, rest = re.fullmatch(r"(?:@(!?)(\S+) )?(\S+) ?(.*)", line).groups()
    parts = opcode.split(".")
    types = [part for part in parts if _TYPE.fullmatch(part)] or ["b32"]
    space = next((SPACES.index(p.upper()) for p in parts if p.upper() in SPACES), None)
    name = _name(parts, rest)
    is_access = name.startswith(("LD", "ST", "ATOM"))
    unsigned_dot = name.startswith("DP") and types != ["s32", "s32"]
    guarded_exit = guard and name in ("RET", "BAR_SYNC")
    if name not in OPERATIONS or (is_access and space is None) or unsigned_dot or guarded_exit:
        raise UnknownInstructionError(
            f"The PTX runner does not know `{line}`. Add it to tests/support/ptx/machine.cpp."
        )
    address = re.search(r"\[([^+\]]+)\+?(-?\d+)?\]", rest)
    # A shuffle also gives a predicate, which no kernel reads.
    operands = re.findall(r"[^\s,{}]+", re.sub(r"\[.*\]|\|%p\d+", "", rest))
    target = labels[operands.pop()] if name == "BRA" else 0
    source, result = _type(types[-1]), _type(types[0])
    if name.startswith("SETP"):
        result = _type("pred")
    elif name.endswith("WIDE"):
        result[0] *= 2
    return [
        *(OPERATIONS.index(name), *source, *result),
        *(registers[guard] if guard else -1, bool(negated), len(operands)),
        *(registers[operand] for operand in [*operands, *"00000"][:5]),
        *(space or 0, registers[address[1] if address else "0"]),
        *(int(address[2] or 0) if address else 0, target),
    ]


def _name(parts, operands):
    """Give the name that machine.cpp has for an opcode, such as MUL_WIDE for mul.wide.s32."""
    if parts[0] == "mov" and "{" in operands:
        return "UNPACK" if operands.startswith("{") else "PACK"
    words = [p.upper() for p in parts if not (_TYPE.fullmatch(p) or p in _HINTS)]
    words = [w for w in words if w not in SPACES and (w != "SYNC" or words[0] == "BAR")]
    return _SYNONYMS.get("_".join(words), "_".join(words))
