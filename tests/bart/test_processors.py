"""The passes over the rows on each kind of processor: their assembly, and their results."""

import platform
import re
import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path
from typing import NamedTuple

import llvmlite.binding as llvm
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayes_incremental.bart.rows import RIGHT, A, B, C
from bayes_incremental.bart.simd import interleave
from tests.bart.passes import MEMORY, PASSES, ROWS

pytestmark = pytest.mark.slow


class Processor(NamedTuple):
    triple: str
    cpu: str
    features: str
    bytes_look_up: str = ""
    floats_look_up: str = ""
    single_lane: str = ""  # Instructions that fill or read one lane of a vector.


ON_X86 = platform.machine().lower() in ("x86_64", "amd64")
X86 = llvm.get_process_triple() if ON_X86 else "x86_64-unknown-linux-gnu"
X86_LANE = r"pinsr|pextr|insertps|extractps|gather"
ARM_LANE = r"\b[us]mov\b|\b(mov|ins)\s+v\d+\.[bhs]\[|\.[bhs] \}\["
PROCESSORS = {
    "neon": Processor("aarch64-unknown-linux-gnu", "apple-m1", "", "tbl", "tbl", ARM_LANE),
    "ssse3": Processor(X86, "nehalem", "+ssse3", "pshufb", "pshufb", X86_LANE),
    "avx2": Processor(X86, "haswell", "+avx2,+fma", "vpshufb", "vperm(ps|d)", X86_LANE),
    "portable": Processor(X86, "x86-64", ""),
}
VECTORISED = ["neon", "ssse3", "avx2"]
NAMES = [function.__name__ for function in PASSES]
ARM_TOOLS = "aarch64-linux-gnu-as", "aarch64-linux-gnu-ld", "qemu-aarch64"

# A whole program for Linux: it calls a pass on each case in its own data, and writes them out.
ARM_PROGRAM = """
    .globl _start, memset
    .text
_start:
    ldr x19, =cases
    ldr x20, =end
next:
    ldr x0, =result  // numba passes the places for a result and an error first.
    ldr x1, =error
    mov x2, x19
    bl {symbol}
    ldr x0, ={size}
    add x19, x19, x0
    cmp x19, x20
    b.lo next
    mov x0, 1
    ldr x1, =cases
    sub x2, x20, x1
    mov x8, 64  // write
    svc 0
    mov x0, 0
    mov x8, 93  // exit
    svc 0
memset:  // LLVM calls this to clear a tally.
    cbz x2, cleared
    sub x2, x2, 1
    strb w1, [x0, x2]
    b memset
cleared:
    ret
    .data
    .balign 16
result: .quad 0
error: .quad 0
cases: .incbin "cases"
end:
"""


def draw_cases():
    """Every kind of visit with every kind of rule, on trees smaller and larger than a register."""
    rng = np.random.default_rng(0)
    kinds = list(product([(1, 1, 0), (1, 0, 1), (0, 1, 1), (0, 1, 0)], [0, 1], [0, 1], [5, 19]))
    cases = np.zeros(len(kinds), MEMORY)
    for m, (visit, categorical, missing_left, leaves) in zip(cases, kinds, strict=True):
        m["size"], m["has_rule"], m["trees"]["leaves"] = ROWS, visit[0], leaves
        m["abc"] = np.where([1, *visit[1:]], rng.choice(leaves, 3, replace=False), leaves)
        rule = m["rules"][0, 0]
        rule["categorical"], rule["missing_left"] = categorical, missing_left
        rule["cut"], rule["width"] = rng.integers(254), rng.integers(60)
        rule["subset"] = rng.integers(256, size=32)
        # A tally has one path for runs of a code, and another for a mixture.
        codes = np.r_[rng.integers(256, size=ROWS // 2), np.sort(rng.integers(9, size=ROWS // 2))]
        m["codes"] = interleave(codes)
        m["slots"], m["groups"] = rng.integers(leaves, size=ROWS), rng.integers(7, size=ROWS)
        m["values"], m["residual"] = rng.normal(size=24), rng.normal(size=ROWS)
        m["powers"] = rng.random(ROWS)
    return cases


CASES = draw_cases()


def runs_here(processor):
    wanted = set(filter(None, processor.features.split(",")))
    has = ON_X86 and wanted <= set(llvm.get_host_cpu_features().flatten().split(","))
    return has and processor.triple == X86


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    folders = {}

    def folder_of(kind):
        if kind not in folders:
            processor, folder = PROCESSORS[kind], tmp_path_factory.mktemp(kind)
            for name in NAMES if runs_here(processor) else []:
                CASES.tofile(folder / f"{name}.in")
            command = [sys.executable, "-m", "tests.bart.passes", *processor[:3], folder]
            subprocess.run(command, cwd=Path(__file__).parents[2], check=True)
            folders[kind] = folder
        return folders[kind]

    return folder_of


def assembly(folder, name):
    """The pass's own function, without numba's wrapper for Python."""
    text = (folder / f"{name}.s").read_text()
    start = re.search(rf"^_+ZN8__main__\d+{name}\w+:", text, re.MULTILINE).start()
    return re.split(r"\.globl", text[start:])[0]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("kind", VECTORISED)
def test_no_pass_takes_a_vector_apart(build, kind, name):
    code = assembly(build(kind), name)
    assert len(code.splitlines()) > 20
    # A tally reads a block's first and last code. Going lane by lane takes three or more of these.
    assert len(re.findall(PROCESSORS[kind].single_lane, code)) <= 2 * (name == "tally")


@pytest.mark.parametrize("kind", VECTORISED)
def test_tables_are_looked_up_in_registers(build, kind):
    for name in ("visit", "send_right", "mark_right", "split"):
        assert re.search(rf"\t{PROCESSORS[kind].bytes_look_up}\t", assembly(build(kind), name))
    for name in ("visit", "add_leaves", "tally", "take"):
        assert re.search(rf"\t{PROCESSORS[kind].floats_look_up}\t", assembly(build(kind), name))


def emulate(folder, name):
    assemble, link, qemu = ARM_TOOLS
    symbol = assembly(folder, name).partition(":")[0]
    CASES.tofile(folder / "cases")
    (folder / "start.s").write_text(ARM_PROGRAM.format(symbol=symbol, size=MEMORY.itemsize))
    for source in ("start", name):
        command = [assemble, "-march=armv8.4-a+sha3", f"{source}.s", "-o", f"{source}.o"]
        subprocess.run(command, cwd=folder, check=True)
    # numba's wrapper, which is not called here, refers to Python's library.
    command = [link, "--unresolved-symbols=ignore-all", "start.o", f"{name}.o", "-o", "program"]
    subprocess.run(command, cwd=folder, check=True)
    with (folder / f"{name}.out").open("wb") as out:
        subprocess.run([qemu, "-cpu", "max", folder / "program"], stdout=out, check=True)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("kind", PROCESSORS)
def test_each_pass_agrees_with_numpy(build, kind, name):
    if kind == "neon":
        if absent := [tool for tool in ARM_TOOLS if not shutil.which(tool)]:
            pytest.skip(f"Running the ARM code needs {', '.join(absent)}.")
        emulate(build(kind), name)
    elif not runs_here(PROCESSORS[kind]):
        pytest.skip(f"This processor cannot run the code for {PROCESSORS[kind].cpu}.")
    results = np.fromfile(build(kind) / f"{name}.out", MEMORY)
    for case, result in zip(CASES, results, strict=True):
        expected, found = in_order(case), in_order(result)
        for field, value in NUMPY[name](expected).items():
            expected[field] = value
        for field in ("slots", "groups", "residual"):
            assert_array_equal(found[field], expected[field], field)
        assert_allclose(found["out"], expected["out"], atol=1e-4 * (name == "split"))
        for field in ("sums", "counts", "tallies"):
            assert_allclose(found[field], expected[field], rtol=1e-6, atol=1e-3, err_msg=field)


def in_order(case):
    """A case's fields, with the interleaving undone."""
    fields = {name: case[name] for name in MEMORY.names}
    order = interleave(np.arange(ROWS)).argsort()
    return fields | {name: case[name][order] for name in ("codes", "slots", "groups")}


def goes_right(m):
    rule, codes = m["rules"][0, 0], m["codes"]
    if rule["categorical"]:
        return np.unpackbits(rule["subset"], bitorder="little")[codes] == 1
    return np.where(codes == 255, not rule["missing_left"], codes > rule["cut"])


def group_sums(masks, values):
    return np.r_[0, np.array(masks) @ values.astype(float), 0, 0, 0]


def visit(m):
    in_a, in_b, in_c = (m["slots"] == slot for slot in m["abc"])
    right = goes_right(m) & (in_a | in_b) & m["has_rule"]
    residual = m["residual"] + m["values"][m["groups"]]
    return {
        "residual": residual,
        "groups": A * in_a + B * in_b + C * in_c + RIGHT * right,
        "sums": group_sums([in_a, in_b, in_c, right], residual),
        "counts": [right.sum(), (right & in_b).sum(), 0, 0],
    }


def add_leaves(m):
    return {"residual": m["residual"] + m["values"][m["slots"]]}


def send_right(m):
    a, b, _ = m["abc"]
    return {"slots": np.where(goes_right(m) & (m["slots"] == a), b, m["slots"])}


def mark_right(m):
    return {"groups": m["groups"] + RIGHT * (goes_right(m) & np.isin(m["groups"], [A, B]))}


def tally(m):
    inside, values = np.isin(m["groups"], [A, B]), m["residual"] + m["values"][m["groups"]]
    columns = [np.bincount(m["codes"], weights, 256) for weights in (inside * values, inside)]
    return {"tallies": np.column_stack(columns)}


def sum_groups(m):
    in_a, in_b, in_c = (m["groups"] % RIGHT == group for group in (A, B, C))
    right = m["groups"] >= RIGHT
    return {
        "sums": group_sums([in_a, in_b, in_c, right], m["powers"] * m["residual"]),
        "counts": np.array([in_a, in_b, right, right & in_b]) @ m["powers"].astype(float),
    }


def split(m):
    rule, codes = m["rules"][0, 0], m["codes"]
    ramp = np.clip(0.5 + (codes - (rule["cut"] + 0.5)) / max(1, rule["width"]), 0, 1)
    sharp = rule["categorical"] | (codes == 255)
    return {"out": m["residual"] * np.where(sharp, goes_right(m), ramp)}


def take(m):
    return {"out": m["values"][m["codes"] % 8]}


NUMPY = {
    function.__name__: function
    for function in (visit, add_leaves, send_right, mark_right, tally, sum_groups, split, take)
}
