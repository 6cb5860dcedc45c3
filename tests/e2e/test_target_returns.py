"""A return probe sees every return of its function and no other, also by way of tail calls."""

import random
from collections.abc import Callable

import pytest

from harness import INCONCLUSIVE, PROGRAMS, Lab, run
from probing import build, check_refusals, check_values, record, start

pytestmark = pytest.mark.privileged


@pytest.mark.parametrize("scene, expected", [
    ("shapes", {"(i64)retval@only_jumps:return": [-3, 7], "(i64)arg0@only_jumps:return": [3, 7],
                "(i64)retval@negate_if_below_5:return": [-3, 7, -4], "(i64)retval@enters_a_loop:return": [-5],
                "(i64)arg0@only_returns:return": [1, 2, 3]}),
    ("deep", {"value@probed:return": list(range(199, -1, -1))}),
    ("longjmp", {"retval@probed:return": [16]}),
    ("fibers", {"retval@probed:return": [22]}),
    ("threads", {"retval@probed:return": [2 * (value + 1) for value in range(500)]})])
def test_a_tail_call_is_followed_to_its_own_return(lab: Lab, scene: str, expected: dict[str, list[int]]) -> None:
    recorded = check_values(lab, start(lab, build("target_tails.c", "gcc"), scene), expected)
    assert "uretprobe" not in recorded.stderr


def test_the_jump_table_of_a_stripped_function_is_read_to_see_that_no_return_is_missed(lab: Lab) -> None:
    program = start(lab, build("target_tails.c", "gcc", "-s", "-rdynamic"))
    check_refusals(program, {"1@returns_from_afar:return": "its jump table leads to code that has no symbol"})
    check_values(lab, program, {"(i32)retval@has_detour:return": [10, 11, 11]})


@pytest.mark.parametrize("compiler, flag", [
    ("gcc", "-mindirect-branch=thunk"), ("gcc", "-mindirect-branch=thunk-inline"),
    ("gcc", "-mfunction-return=thunk-inline"), ("clang", "-mretpoline"),
])
def test_the_ret_of_a_retpoline_is_no_return(lab: Lab, compiler: str, flag: str) -> None:
    check_values(lab, start(lab, build("target_hazards.c", compiler, flag)), {"retval@dispatch:return": [10, 3]})


def test_a_callee_that_was_entered_before_the_attach_is_a_doubt(lab: Lab) -> None:
    program = start(lab, build("target_tails.c", "gcc"), "in-flight")
    tracer = lab.attach("-p", program.pid, "--var", "held=1@probed:return", "-e", "any(held)", "--epsilon", "0")
    program.tell("go")
    program.wait().expect(0)
    tracer.wait().expect(INCONCLUSIVE)


class CallGraph:
    """Random functions, each of which returns, calls a later one, or ends in a jump to one."""

    SIZE = 9

    def __init__(self, seed: int) -> None:
        chance = random.Random(seed)
        self.ways = [[(chance.choice(["jump", "jump", "call", "return"]) if number < self.SIZE - 1 else "return",
                       chance.randint(number + 1, max(number + 1, self.SIZE - 1))) for _ in range(3)]
                     for number in range(self.SIZE)]
        self.calls = [(chance.randrange(self.SIZE), chance.randrange(10**6)) for _ in range(150)]

    def source(self) -> str:
        forms = {"jump": "f{}(x / 3)", "call": "f{}(x / 3) ^ 5", "return": "x + {}"}
        lines = ['#include "target.h"']
        for number, ways in reversed(list(enumerate(self.ways))):
            first, second, third = (forms[kind].format(other) for kind, other in ways)
            lines.append(f"APART long f{number}(long x) {{ return x & 1 ? {first} : x & 2 ? {second} : {third}; }}")
        calls = "".join(f"USE(f{number}({value}));" for number, value in self.calls)
        return "\n".join([*lines, f"int main(void) {{ await_start(); {calls} }}"])

    def call(self, number: int, value: int, on_return: Callable[[int, int, int], None]) -> int:
        kind, other = self.ways[number][0 if value & 1 else 1 if value & 2 else 2]
        result = value + other if kind == "return" else self.call(other, value // 3, on_return) ^ 5 * (kind == "call")
        on_return(number, value, result)
        return result


@pytest.mark.parametrize("seed, how", enumerate(["gcc -O2", "gcc -Os -fcf-protection -static", "clang -Os"]))
def test_returns_of_a_random_call_graph_come_in_their_true_order(lab: Lab, seed: int, how: str) -> None:
    graph = CallGraph(seed)
    (lab.folder / "graph.c").write_text(graph.source())
    run(*how.split(), "-g", f"-I{PROGRAMS}", "graph.c", cwd=lab.folder).expect(0)
    probed = random.Random(seed).sample(range(graph.SIZE), 6)
    expected = []

    def note(number: int, value: int, result: int) -> None:
        if number in probed:
            expected.append({f"x{number}": value, f"retval{number}": result})

    for number, value in graph.calls:
        graph.call(number, value, note)
    specs = [f"{name}{number}={name}@f{number}:return" for number in probed for name in ("x", "retval")]
    recorded = record(lab, start(lab, lab.folder / "a.out"), *specs)
    assert recorded.updates == expected
    assert "uretprobe" not in recorded.stderr


@pytest.mark.parametrize("linkage", ["-fplt", "-fno-plt"])
def test_a_library_is_followed_through_its_own_plt_unless_the_callee_is_interposed(lab: Lab, linkage: str) -> None:
    (lab.folder / "lib.c").write_text("int inner(int x) { return x + 1; } int outer(int x) { return inner(2 * x); }")
    (lab.folder / "main.c").write_text('#include "target.h"\nint outer(int);\n'
                                       "#ifdef OWN\nint inner(int x) { return -x; }\n#endif\n"
                                       "int main(void) { await_start(); outer(4); }")
    run("gcc", "-O2", "-g", "-shared", "-fPIC", linkage, "lib.c", "-o", "libtail.so", cwd=lab.folder).expect(0)
    for flag, result in ("-UOWN", 9), ("-DOWN", -8):
        run("gcc", flag, f"-I{PROGRAMS}", "main.c", lab.folder / "libtail.so", cwd=lab.folder).expect(0)
        recorded = check_values(lab, start(lab, lab.folder / "a.out"), {"retval@outer:return": [result]})
        assert ("uretprobe" in recorded.stderr) == (flag == "-DOWN")
