"""Turns PTX into C++ for ptx_kernels.h, one statement for each instruction. It stops at one that it does not know.

usage: translate_ptx.py FILE.ptx > translated.inc
"""

import re
import sys
from dataclasses import dataclass
from pathlib import Path

# The value of the result, from the sources {0}, {1} and {2} in the instruction's own type.
ARITHMETIC = {
    "abs": "std::fabs({0})",
    "add": "{0} + {1}",
    "and": "{0} & {1}",
    "div": "{0} / {1}",
    "fma": "std::fma({0}, {1}, {2})",
    "mad": "{0} * {1} + {2}",
    "mov": "{0}",
    "cvta": "{0}",
    "mul": "{0} * {1}",
    "neg": "-{0}",
    "or": "{0} | {1}",
    "rcp": "1 / {0}",
    "rem": "{0} % {1}",
    "sqrt": "std::sqrt({0})",
    "sub": "{0} - {1}",
    "xor": "{0} ^ {1}",
}
# Those that end in `u` also hold if either side is NaN.
COMPARISONS = {
    "eq": "{0} == {1}",
    "ne": "{0} < {1} || {0} > {1}",
    "lt": "{0} < {1}",
    "le": "{0} <= {1}",
    "gt": "{0} > {1}",
    "ge": "{0} >= {1}",
    "ltu": "!({0} >= {1})",
    "leu": "!({0} > {1})",
    "gtu": "!({0} <= {1})",
    "geu": "!({0} < {1})",
}
ROUNDINGS = {"rni": "saturate(std::nearbyint({0}))", "rzi": "saturate(std::trunc({0}))"}


def bits(operand: str) -> str:
    """The bits of a register, a constant, or the address of a named array."""
    if operand.startswith("%"):
        return "r_" + operand[1:].replace(".", "_")
    if operand.startswith(("0d", "0f")):
        return f"0x{operand[2:]}ULL"
    if re.fullmatch(r"-?\d+", operand):
        return f"{int(operand) % 2**64}ULL"
    return f"Bits({operand})"


def members(vector: str) -> list[str]:
    """The registers of `{a, b}`, or a single one."""
    return [member.strip() for member in vector.strip("{}").split(",")]


@dataclass
class Instruction:
    """One such as `mul.wide.s32 %rd1, %r2, 8`."""

    name: str
    modifiers: list[str]
    operands: list[str]

    @property
    def kind(self) -> str:
        """The type of its sources."""
        return self.modifiers[-1]

    def source(self, number: int, kind: str | None = None) -> str:
        return f"as<{kind or self.kind}>({bits(self.operands[1 + number])})"

    def sources(self) -> list[str]:
        return [self.source(number) for number in range(len(self.operands) - 1)]

    def assign(self, value: str, kind: str | None = None) -> str:
        return f"{bits(self.operands[0])} = bits_of<{kind or self.kind}>({value});"

    def memory(self) -> str:
        """A load or a store, of a parameter or of one or more words."""
        is_load = self.name == "ld"
        place, registers = self.operands[::-1] if is_load else self.operands
        base, _, offset = place.strip("[]").partition("+")
        if "param" in self.modifiers:
            parameter = re.search(r"_param_(\d+)$", base)
            variable = f"parameters[{parameter[1]}]" if parameter else base
            return f"{bits(registers)} = {variable};" if is_load else f"{variable} = {bits(registers)};"
        access = "WRITE" if not is_load else "READ_CACHED" if "nc" in self.modifiers else "READ"
        words = members(registers)
        code = f"Bits first = {bits(base)} + {offset or 0};"
        code += f' require(first % ({len(words)} * sizeof({self.kind})) == 0, "a misaligned access");'
        for number, register in enumerate(words):
            word = f"*at<{self.kind}>(first + {number} * sizeof({self.kind}), {access})"
            code += f" {bits(register)} = bits_of({word});" if is_load else f" {word} = as<{self.kind}>({bits(register)});"
        return code

    def with_carry(self) -> str:
        """A sum of 32 bits that reads or sets the carry flag."""
        terms = [f"u64({source})" for source in self.sources()]
        if self.name.startswith("mad"):
            terms = [f"u64(u32({terms[0]} * {terms[1]} >> {32 if 'hi' in self.modifiers else 0}))", terms[2]]
        if self.name.endswith("c"):
            terms.append("carry")
        total = (" - " if self.name.startswith("sub") else " + ").join(terms)
        flag = " carry = total >> 32 & 1;" if "cc" in self.modifiers else ""
        return f"u64 total = {total}; {self.assign('total')}{flag}"

    def halves(self) -> str:
        """A move that splits a register in two, or joins two."""
        target, source = (members(operand) for operand in self.operands)
        if len(target) == 2:
            return f"{bits(target[0])} = u32({bits(source[0])}); {bits(target[1])} = {bits(source[0])} >> 32;"
        return self.assign(f"u32({bits(source[0])}) | {bits(source[1])} << 32")

    def translated(self) -> str:
        match self.name:
            case "ret":
                return "return func_retval0;"
            case "bra":
                return f"goto {self.operands[0][1:]};"
            case "call":
                result, function, *arguments = (operand.strip("() ") for operand in self.operands)
                return f"Bits arguments[] = {{{', '.join(arguments)}}}; {result} = {function}(arguments);"
            case "ld" | "st":
                return self.memory()
            case "atom" if "max" in self.modifiers:
                base, _, offset = self.operands[1].strip("[]").partition("+")
                return self.assign(f"atomic_max({bits(base)} + {offset or 0}, {self.source(1)})")
            case "mov" if "{" in "".join(self.operands):
                return self.halves()
            case _ if "cc" in self.modifiers or self.name in ("addc", "subc", "madc"):
                return self.with_carry()
            case "mul" if "wide" in self.modifiers:
                wide = self.kind[0] + "64"
                return self.assign(f"{wide}({self.source(0)}) * {self.source(1)}", wide)
            case "mul" if self.modifiers == ["hi", "u32"]:
                return self.assign(f"u64({self.source(0)}) * {self.source(1)} >> 32")
            case "shl" | "shr":
                function = "shift_left" if self.name == "shl" else "shift_right"
                return self.assign(f"{function}({self.source(0)}, {self.source(1, 'u32')})")
            case "min" | "max":
                function = f"std::f{self.name}" if self.kind.startswith("f") else f"std::{self.name}"
                return self.assign(f"{function}({self.source(0)}, {self.source(1)})")
            case "not":
                return self.assign(("!" if self.kind == "pred" else "~") + self.source(0))
            case "clz" if self.kind == "b64":
                return self.assign(f"leading_zeros({self.source(0)})", "u32")
            case "selp":
                return self.assign(f"{self.source(2, 'pred')} ? {self.source(0)} : {self.source(1)}")
            case "setp" if len(self.modifiers) == 2:
                return self.assign(COMPARISONS[self.modifiers[0]].format(*self.sources()), "pred")
            case "cvt":
                return self.assign(ROUNDINGS.get(self.modifiers[0], "{0}").format(self.source(0)), self.modifiers[-2])
            case _ if self.name in ARITHMETIC and not {"hi", "wide", "approx"} & set(self.modifiers):
                return self.assign(ARITHMETIC[self.name].format(*self.sources()))
        sys.exit(f"translate_ptx.py does not know {self}")


def declaration(text: str) -> str:
    """Registers, the parameters of a call, or a thread's own memory."""
    if text.startswith(".local"):
        return f"alignas(16) char {text.split()[-1]};"
    names: list[str] = []
    for name in members(text.split(maxsplit=2)[2]):
        if series := re.fullmatch(r"(%\w+)<(\d+)>", name):
            names += [bits(f"{series[1]}{number}") for number in range(int(series[2]))]
        else:
            names.append(bits(name) if name.startswith("%") else name)
    return f"Bits {', '.join(names)};"


def statement(text: str) -> str:
    if text.startswith(".pragma"):
        return ""
    if text.startswith("."):
        return declaration(text)
    condition = ""
    if text.startswith("@"):
        guard, text = text[1:].split(maxsplit=1)
        condition = f"if ({'!' if guard.startswith('!') else ''}{bits(guard.lstrip('!'))}) "
    opcode, _, rest = text.partition(" ")
    name, *modifiers = opcode.split(".")
    operands = [operand.strip() for operand in re.findall(r"\s*(\{[^}]*\}|[^,]+)", rest)]
    return f"{condition}{{ {Instruction(name, modifiers, operands).translated()} }}"


def body(text: str) -> list[str]:
    lines = []
    for brace, label, instruction in re.findall(r"\s*(?:([{}])|\$(\w+):|([^;]+);)", text):
        lines.append(brace or (f"{label}:;" if label else statement(" ".join(instruction.split()))))
    return lines


def main() -> None:
    ptx = re.sub(r"//.*", "", Path(sys.argv[1]).read_text())
    functions = re.findall(r"^\.(visible \.entry|func +\([^)]*\)) (\w+)\(([^)]*)\)\s*\{(.*?)^\}", ptx, re.S | re.M)
    for name, entries in re.findall(r"^\.global .* \.b8 (__\w+)\[\d+\] = (\{.*\});", ptx, re.M):
        print(f"alignas(16) inline unsigned char {name}[] = {entries};")
    for _, name, _, _ in functions:
        print(f"inline Bits {name}(const Bits* parameters);")
    for _, name, _, text in functions:
        print(f"inline Bits {name}(const Bits* parameters) {{ Bits func_retval0 = 0, carry = 0;")
        print(*body(text), "return 0; }", sep="\n")
    print("inline std::map<std::string, Entry> table{")
    for kind, name, parameters, _ in functions:
        if "entry" in kind:
            print(f'{{"{name}", {{{name}, {parameters.count(".param")}}}}},')
    print("};")


if __name__ == "__main__":
    main()
