"""The annotations of hlctrace.h, through compilers, optimisers, linkers and strip."""

import re
import shutil
from pathlib import Path

import pytest

from harness import ERROR, PROGRAMS, ROOT, Lab, Outcome, hlctrace, run
from probing import build, record, start

UPDATES = [
    {"inlined": -1}, {"inlined": 2}, {"remote": -300}, {"shared": 1}, {"shared": 4000000000}, {"bits": -3},
    {"byte": 255}, {"once": 1}, {"flag": 1, "role": -1}, {"least": -2**63, "most": 2**63 - 1, "pointer": 0},
    {"a": 1, "b": 2, "c": -5000000000, "d": -3},
]
SHRUNK = "-ffunction-sections -Wl,--gc-sections -s"


def compile_snippet(folder: Path, compiler: str, body: str, *flags: str) -> Outcome:
    source = f'#include "hlctrace.h"\n{body}\n'
    return run(compiler, "-O2", f"-I{ROOT / 'include'}", *flags, "-x", "c++" if "++" in compiler else "c", "-",
               stdin=source.encode(), cwd=folder)


@pytest.mark.privileged
@pytest.mark.parametrize("how", ["gcc -O0 -no-pie", f"gcc -flto -static {SHRUNK}", "clang -O0",
                                 f"gcc -masm=intel -fuse-ld=gold {SHRUNK}",
                                 f"clang -flto=thin -fuse-ld=lld {SHRUNK}"])
def test_marks_in_c_record_the_right_values(lab: Lab, how: str) -> None:
    assert record(lab, start(lab, build("target_marks.c", *how.split()))).updates == UPDATES


@pytest.mark.privileged
@pytest.mark.parametrize("shared", [False, True], ids=["two files", "library"])
@pytest.mark.parametrize("how", [f"g++ {SHRUNK}", f"g++ -flto {SHRUNK}", f"clang++ -fuse-ld=lld {SHRUNK}"])
def test_marks_in_cxx_record_the_right_values(lab: Lab, how: str, shared: bool) -> None:
    compiler, *flags = how.split()
    common = [compiler, "-O2", "-Wall", "-Wextra", "-Werror", "-Wno-unused-command-line-argument", *flags,
              f"-I{ROOT / 'include'}", "-xc++", str(PROGRAMS / "target_marks.c"), "-xnone"]
    half = lab.folder / "half"
    run(*common, "-DLIBRARY", "-fPIC", "-shared" if shared else "-c", "-o", half).expect(0)
    run(*common, "-DEXECUTABLE", half, "-o", lab.folder / "marks").expect(0)
    assert record(lab, start(lab, lab.folder / "marks")).updates == UPDATES


@pytest.mark.privileged
def test_marks_outlive_the_section_headers(lab: Lab) -> None:
    run("llvm-objcopy", "--strip-sections", build("target_marks.c", "clang", "-O0"), lab.folder / "bare").expect(0)
    assert record(lab, start(lab, lab.folder / "bare")).updates == UPDATES


@pytest.mark.privileged
def test_marks_that_the_linker_folded_are_refused(lab: Lab) -> None:
    compile_snippet(lab.folder, "clang", """#include <stdio.h>
        __attribute__((noinline)) void up(void) { HLCTRACE_SET(x, 1); }
        __attribute__((noinline)) void down(void) { HLCTRACE_SET(x, 0); }
        int main(void) { up(); down(); puts("ready"); fflush(stdout); return getchar(); }""",
                    "-ffunction-sections", "-fuse-ld=lld", "-Wl,--icf=all").expect(0)
    assert "link without --icf" in hlctrace("-p", start(lab, lab.folder / "a.out").pid).expect(ERROR).stderr


@pytest.mark.privileged
def test_a_mark_of_a_later_version_is_refused(lab: Lab) -> None:
    path = Path(shutil.copy(build("target_marks.c", "clang", "-O0"), lab.folder))
    path.write_bytes(path.read_bytes().replace(b"\x01\0\0\0hlctrace\0", b"\x03\0\0\0hlctrace\0", 1))
    assert "annotation of version 3" in hlctrace("-p", start(lab, path).pid).expect(ERROR).stderr


@pytest.mark.parametrize("compiler", ["gcc", "clang", "g++", "clang++"])
def test_a_mark_is_one_nop_links_nothing_and_compiles_under_strict_warnings(lab: Lab, compiler: str) -> None:
    strict = ["-std=c++98", "-Wold-style-cast"] if "++" in compiler else ["-std=c99"]
    for switch, expected in ("-UHLCTRACE_DISABLE", ["nop", "ret"]), ("-DHLCTRACE_DISABLE", ["ret"]):
        compile_snippet(lab.folder, compiler, "void f(long v) { HLCTRACE_SET2(x, v, y, 1); }", "-c", "-o", "f.o",
                        "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Werror",
                        *strict, switch).expect(0)
        code = run("objdump", "-d", "--no-show-raw-insn", lab.folder / "f.o").stdout
        assert re.findall(r"^ +[0-9a-f]+:\t(\w+)", code, re.MULTILINE) == expected
        keyed = "void f(int k, char *s) { HLCTRACE_SET_KEYED(x, k, 1); HLCTRACE_SET_NAMED(x, s, k); }"
        compile_snippet(lab.folder, compiler, keyed, "-fsyntax-only", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion",
                        "-Wshadow", "-Werror", *strict, switch).expect(0)
        assert run("nm", "--undefined-only", lab.folder / "f.o").expect(0).stdout == ""


@pytest.mark.parametrize("compiler", ["gcc", "clang++"])
def test_a_floating_point_value_does_not_compile(lab: Lab, compiler: str) -> None:
    outcome = compile_snippet(lab.folder, compiler, "void f(double v) { HLCTRACE_SET(x, v); }", "-fsyntax-only")
    assert "hlctrace_records_only_integers" in outcome.expect(1).stderr
