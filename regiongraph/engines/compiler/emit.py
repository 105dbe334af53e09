"""Formulas to machine code, through the LLVM that numba ships.

Going to LLVM directly takes hundredths of a second where numba's own front end takes half a
second or more, so nothing has to be cached on disk.
"""

import ctypes
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

import llvmlite.binding as llvm
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from .scalar import COMPARISONS, Scalar, steps

SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p] * 3)

# Functions of the C library, which torch knows by the same names.
LIBM = (
    *("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "erf", "fmod", "pow", "atan2"),
    *(
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "acosh",
        "atanh",
    ),
)
_PURE = "memory(none) nounwind willreturn"
_CALLS = {name: name for name in LIBM} | {
    "abs": "llvm.fabs.f64",
    **{name: f"llvm.{name}.f64" for name in ("sqrt", "floor", "ceil", "trunc", "rint")},
}


def _comparison(test: str) -> str:
    return f"{{r}}c = fcmp {test} double {{0}}, {{1}}\n{{r}} = uitofp i1 {{r}}c to double"


def _extreme(test: str) -> str:
    """As in torch, NaN on either side wins."""
    return (
        f"{{r}}c = fcmp {test} double {{0}}, {{1}}\n{{r}}n = fcmp uno double {{0}}, 0.0\n"
        "{r}m = select i1 {r}c, double {0}, double {1}\n"
        "{r} = select i1 {r}n, double {0}, double {r}m"
    )


_CODE = {
    **{op: f"{{r}} = f{op} double {{0}}, {{1}}" for op in ("add", "sub", "mul", "div")},
    **{op: _comparison(f"o{op}") for op in COMPARISONS},
    "min": _extreme("olt"),
    "max": _extreme("ogt"),
    "neg": "{r} = fneg double {0}",
    "single": "{r}s = fptrunc double {0} to float\n{r} = fpext float {r}s to double",
    "select": "{r}c = fcmp une double {0}, 0.0\n{r} = select i1 {r}c, double {1}, double {2}",
}

# The place is made safe before it becomes an address, whatever the formula has checked.
_LOAD = """{r}a = fcmp oge double {0}, 0.0
{r}b = fcmp olt double {0}, {size}.0
{r}c = and i1 {r}a, {r}b
{r}s = select i1 {r}c, double {0}, double 0.0
{r}i = fptosi double {r}s to i64
{r}t = getelementptr double, ptr %constants, i64 {start}
{r}p = getelementptr double, ptr {r}t, i64 {r}i
{r}e = load double, ptr {r}p
{r} = select i1 {r}c, double {r}e, double 0x7FF8000000000000"""

# POSIX's `lgamma` writes a sign to a global variable, on which threads would race.
_LGAMMA = """
declare double @lgamma_r(double, ptr) nounwind willreturn
define double @log_gamma(double %x) {
  %sign = alloca i32
  %y = call double @lgamma_r(double %x, ptr %sign)
  ret double %y
}
"""
if sys.platform == "win32":  # which has neither that variable nor `lgamma_r`
    _CALLS["lgamma"] = "lgamma"

# A job is a row of addresses, one for each table row that the formula reads.
_LOOP = """
define void @run(i64 %count, ptr %jobs, ptr noalias %constants, ptr noalias %out) {{
entry:
{buffers}
  br label %test
test:
  %i = phi i64 [0, %entry], [%next, %body]
  %more = icmp slt i64 %i, %count
  br i1 %more, label %body, label %done
body:
  %job = getelementptr [{slots} x ptr], ptr %jobs, i64 %i
  %results = getelementptr [{results} x double], ptr %out, i64 %i
{body}
  %next = add i64 %i, 1
  br label %test
done:
  ret void
}}
"""

_LINEAR = """
define void @linear{rows}x{width}(ptr %x, ptr %weights, ptr %y) {{
entry:
  br label %body
body:
  %i = phi i64 [0, %entry], [%next, %body]
  %sum = phi {vector} [zeroinitializer, %entry], [%new, %body]
  %xp = getelementptr double, ptr %x, i64 %i
  %xi = load double, ptr %xp
  %one = insertelement {vector} undef, double %xi, i32 0
  %all = shufflevector {vector} %one, {vector} undef, <{width} x i32> zeroinitializer
  %wp = getelementptr [{width} x double], ptr %weights, i64 %i
  %w = load {vector}, ptr %wp, align 8
  %product = fmul {vector} %all, %w
  %new = fadd {vector} %sum, %product
  %next = add i64 %i, 1
  %more = icmp slt i64 %next, {rows}
  br i1 %more, label %body, label %done
done:
  store {vector} %new, ptr %y, align 8
  ret void
}}
"""


@dataclass(frozen=True)
class Program:
    """A C function `(count, jobs, constants, out)`, its constants, and what keeps it alive."""

    address: int
    constants: np.ndarray
    owner: object

    def run(self, jobs: np.ndarray, results: int) -> np.ndarray:
        """(jobs, results) for int64 rows of addresses. The kernel calls `address` itself."""
        jobs, out = np.ascontiguousarray(jobs), np.empty((len(jobs), results))
        SIGNATURE(self.address)(len(jobs), *(a.ctypes.data for a in (jobs, self.constants, out)))
        return out


def emit(
    results: Sequence[Scalar],
    slots: int,
    locate: Callable[[Scalar], tuple[int, int]],
    vectorise: bool = False,
) -> Program:
    """Compile formulas, where `locate` gives an input's slot in a job and its column in that row.

    Numbers and weights go into `constants`, so new values reuse the compiled code. To
    `vectorise` takes some tenths of a second, and pays only for long formulas on many jobs.
    """
    formula = steps(results)
    # Tables come first among the constants, each once however many steps read it.
    tables = {id(step.value): step.value for step in formula if step.op == "load"}
    *offsets, tabled = accumulate(map(len, tables.values()), initial=0)
    starts = dict(zip(tables, offsets, strict=True))
    constants: list[float] = []
    names: dict[Scalar, str] = {}
    body = [
        f"%slot{i}p = getelementptr ptr, ptr %job, i64 {i}\n%slot{i} = load ptr, ptr %slot{i}p"
        for i in range(slots)
    ]
    buffers, helpers = [], set()

    def load(name: str, base: str, offset: int) -> None:
        body.append(f"{name}p = getelementptr double, ptr {base}, i64 {offset}")
        body.append(f"{name} = load double, ptr {name}p")

    def store(base: str, values: Sequence[str]) -> None:
        for i, value in enumerate(values):
            body.append(f"{base}.{i} = getelementptr double, ptr {base}, i64 {i}")
            body.append(f"store double {value}, ptr {base}.{i}")

    for number, step in enumerate(formula):
        r = names[step] = f"%v{number}"
        args = [names[arg] for arg in step.args]
        if step.op == "input":
            slot, column = locate(step)
            load(r, f"%slot{slot}", column)
        elif step.op == "constant":
            load(r, "%constants", tabled + len(constants))
            constants.append(step.value)
        elif step.op == "pick":
            load(r, args[0], step.value)
        elif step.op == "load":
            start = starts[id(step.value)]
            body.append(_LOAD.format(*args, r=r, size=len(step.value), start=start))
        elif step.op == "linear":
            rows, width = step.value.shape
            helpers.add(_LINEAR.format(rows=rows, width=width, vector=f"<{width} x double>"))
            buffers += [f"{r}x = alloca double, i64 {rows}", f"{r} = alloca double, i64 {width}"]
            store(f"{r}x", args)
            start = tabled + len(constants)
            body.append(f"{r}w = getelementptr double, ptr %constants, i64 {start}")
            body.append(f"call void @linear{rows}x{width}(ptr {r}x, ptr {r}w, ptr {r})")
            constants += step.value.ravel().tolist()
        elif step.op in _CALLS:
            function = _CALLS[step.op]
            helpers.add(f"declare double @{function}({', '.join(['double'] * len(args))}) {_PURE}")
            body.append(f"{r} = call double @{function}(double {', double '.join(args)})")
        elif step.op == "select" and step.args[0].op in COMPARISONS:  # its bit, not its 1.0
            body.append(f"{r} = select i1 {args[0]}c, double {args[1]}, double {args[2]}")
        elif step.op == "lgamma":
            helpers.add(_LGAMMA)
            body.append(f"{r} = call double @log_gamma(double {args[0]})")
        else:
            body.append(_CODE[step.op].format(*args, r=r))
    store("%results", [names[result] for result in results])
    parts = dict(buffers="\n".join(buffers), body="\n".join(body))
    loop = _LOOP.format(slots=slots, results=len(results), **parts)
    address, engine = machine_code("\n".join([loop, *sorted(helpers)]), vectorise)
    return Program(address, np.concatenate([*tables.values(), constants], dtype=float), engine)


@lru_cache(maxsize=64)
@global_compiler_lock  # LLVM's context is shared with numba, and not safe in threads
def machine_code(source: str, vectorise: bool) -> tuple[int, object]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name(), features=llvm.get_host_cpu_features().flatten(), jit=True
    )
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    if vectorise:
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = True
        passes = llvm.create_pass_builder(machine, options)
        passes.getModulePassManager().run(module, passes)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine.get_function_address("run"), engine
