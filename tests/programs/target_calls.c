/* Functions with every kind of parameter, result and global that a spec can name. */
#include "target.h"

#include <stdbool.h>
#include <stdint.h>

#pragma GCC diagnostic ignored "-Wmissing-prototypes"

enum role {
    LOST = -1,
    FOLLOWER,
    LEADER = 7
};

struct vote {
    int32_t term;
    int16_t voter;
};

struct wide {
    long words[4];
};

struct node {
    long id;
    struct vote vote;
    unsigned low : 3;
    int signed_bits : 5;
    unsigned straddling : 11;
    enum role role;
    union {
        uint16_t port;
        uint8_t halves[2];
    };
    struct node *next;
    int log[3];
    double load;
};

struct node self = {.id = 41, .vote = {-2, 3}};
__attribute__((used)) int counter = -9;
uint8_t small = 200;
_Thread_local int per_thread;

APART void widths(int8_t i8, uint8_t u8, int16_t i16, uint32_t u32, int i32, long i64)
{
    USE(i8);
    USE(u8);
    USE(i16);
    USE(u32);
    USE(i32);
    USE(i64);
}

APART void set_int(int value)
{
    counter = value;
}

APART void set_int_too(long value)
{
    self.id = value;
}

APART void ignores(int unused, bool flag)
{
    (void)unused;
    small = flag;
}

APART void after_floats(double a, int first, float b, int second)
{
    self.load = a + b + first + second;
}

APART void after_structs(struct vote vote, struct wide wide, int last)
{
    USE(vote.term + vote.voter + wide.words[2] + last);
}

APART struct wide returns_struct(int seed)
{
    return (struct wide){{seed, seed, seed, seed}};
}

APART void many(long a, long b, long c, long d, long e, long f, int seventh, int8_t eighth)
{
    USE(a + b + c + d + e + f + seventh + eighth);
}

APART void overwrites(int a, int b)
{
    a = b;
    USE(a);
}

APART __attribute__((ms_abi)) void foreign(int value)
{
    USE(value);
}

/* The argument has to move to rcx, and gcc may describe it as being there all along. */
APART void crowded(long moved)
{
    __asm__ volatile("" : : : "rax", "rdx", "rsi", "rdi", "r8", "r9", "r10", "r11");
    __asm__ volatile("" : : "c"(moved));
}

APART void visit(struct node *node, void *opaque)
{
    USE(node);
    USE(opaque);
}

APART int step_down(struct node *node, int by)
{
    node->vote.term -= by;
    if (by > 5)
        return -1;
    puts("stepped");
    return node->vote.term;
}

APART bool is_big(long value)
{
    return value > 1000;
}

APART int relays(int by)
{
    return step_down(&self, by + 1);
}

#ifdef CONFINED
#include <seccomp.h>

/* Any system call but these kills the program, as in a strict sandbox. */
static __attribute__((constructor)) void confine(void)
{
    static const int allowed[] = {SCMP_SYS(read),     SCMP_SYS(write),      SCMP_SYS(newfstatat),
                                  SCMP_SYS(lseek),    SCMP_SYS(exit_group), SCMP_SYS(brk),
                                  SCMP_SYS(getrandom)};
    scmp_filter_ctx filter = seccomp_init(SCMP_ACT_KILL_PROCESS);

    for (size_t i = 0; i < sizeof(allowed) / sizeof(*allowed); i++)
        seccomp_rule_add(filter, SCMP_ACT_ALLOW, allowed[i], 0);
    seccomp_load(filter);
}
#endif

int main(void)
{
    struct node node = {.id = 5000000000,
                        .vote = {-7, -3},
                        .low = 5,
                        .signed_bits = -11,
                        .straddling = 1500,
                        .role = LEADER,
                        .port = 0xfe01,
                        .next = &self,
                        .log = {10, -20, 30}};

    await_start();
    widths(-1, 255, -300, 4000000000U, -1, -5000000000);
    set_int(-1);
    set_int_too(5000000000);
    set_int(12);
    ignores(-4, true);
    after_floats(1.5, -6, 2.5F, 8);
    after_structs((struct vote){-21, 22}, (struct wide){{1, 2, -23, 4}}, 24);
    USE(returns_struct(-25).words[1]);
    many(1, 2, 3, 4, 5, 6, -77, -8);
    overwrites(31, 32);
    foreign(33);
    crowded(-34);
    visit(&node, &self);
    step_down(&node, 2);
    step_down(&node, 9);
    USE(is_big(70000));
    USE(is_big(-70000));
    USE(relays(3));
    return per_thread;
}
