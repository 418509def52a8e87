"""Exported C on a Cortex-M4: built with arm-none-eabi-gcc, run under qemu, checked by cppcheck."""

import re
import shutil
import subprocess
from collections import Counter
from pathlib import Path

COMPILER = ["arm-none-eabi-gcc", "-std=c99", "-Os", "-mcpu=cortex-m4", "-mthumb"]
COMPILER += ["-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-Wall", "-Wextra", "-Wdouble-promotion"]
COMPILER += ["-Wconversion", "-Werror"]
# The rules of MISRA C:2012 that the code departs from. All are advisory; the manual says why.
DEVIATIONS = {"2.4", "2.5", "8.7", "8.9", "15.4", "15.5"}
_INSTRUCTIONS_PER_TICK = 40  # qemu counts one a nanosecond, and the board's timer runs at 25 MHz
_BOARD = r"""
#include <stdio.h>
#define MON_SELFTEST_NO_MAIN
#include "mon_selftest.c"
#define PAINT 0x5a5a5a5aU
extern void _start(void);
static void reset(void)
{
    *(volatile uint32_t *)0xe000ed88 |= 0xfU << 20; /* turn the floating-point unit on */
    _start();
}
__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {
    (void (*)(void))0x20010000, reset
};
int main(void)
{
    static mon_state state;
    static mon_result result;
    volatile uint32_t *timer = (volatile uint32_t *)0x40000000, *stack;
    uint32_t longest = 0, total = 0;
    int depth = 4096;
    timer[1] = timer[2] = 0xffffffffU;
    timer[0] = 1;
    mon_init(&state);
    __asm__ volatile("mov %0, sp" : "=r"(stack));
    for (int k = 1; k <= depth; k++) stack[-k] = PAINT;
    for (int k = 0; k < MON_VECTORS; k++) {
        uint32_t ticks = timer[1];
        mon_step(&state, mon_vector[k], &result);
        ticks -= timer[1];
        total += ticks;
        longest = ticks > longest ? ticks : longest;
    }
    while (stack[-depth] == PAINT) depth--;
    printf("%d %d %d %lu %lu\n", mon_self_test(), (int)sizeof state, 4 * depth,
        total / MON_VECTORS, longest);
    return 0;
}
"""


def absent(*tools):
    return [tool for tool in tools if shutil.which(tool) is None]


def _output(command, folder):
    done = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def flash_and_imports(folder):
    """The bytes of mon.o, and the library functions that it calls."""
    _output([*COMPILER, "-c", "mon.c"], folder)
    text, data = _output(["arm-none-eabi-size", "mon.o"], folder).splitlines()[1].split()[:2]
    imports = _output(["arm-none-eabi-nm", "-u", "mon.o"], folder)
    return int(text) + int(data), set(re.findall(r"U (\w+)", imports))


def on_board(folder):
    """Runs the self-test on an emulated MPS2 board, after `flash_and_imports`."""
    Path(folder, "board.c").write_text(_BOARD)
    link = ["--specs=rdimon.specs", "-Wl,--section-start=.vectors=0", "-lm", "-o", "board.elf"]
    _output([*COMPILER, "board.c", "mon.o", *link], folder)
    qemu = "qemu-system-arm -M mps2-an386 -nodefaults -display none -semihosting -icount shift=0"
    said = _output([*qemu.split(), "-kernel", "board.elf"], folder)
    differing, state, stack, mean, most = map(int, re.search(r"\d+( \d+){4}", said)[0].split())
    instructions = mean * _INSTRUCTIONS_PER_TICK, most * _INSTRUCTIONS_PER_TICK
    return {"differing": differing, "state": state, "stack": stack, "instructions": instructions}


def misra_findings(folder):
    """How often cppcheck's addon finds each rule broken in mon.c and mon.h."""
    options = ["-q", "--std=c99", "--platform=unix32", "--addon=misra", "--template={id}"]
    said = _output(["cppcheck", *options, "--enable=style", "mon.c"], folder)
    assert "Error" not in said and "Bailing" not in said, said
    return Counter(re.findall(r"misra-c2012-([\d.]+)", said))
