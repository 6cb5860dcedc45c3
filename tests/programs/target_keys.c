/* Locks and roles, by number and by name. The argument chooses what it does once it is started. */
#include "target.h"

#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    PAGE = 4096,
    MANY = 10000,
};

struct lock {
    int id;
    char name[12];
    const char *owner;
};

struct holder {
    long since;
    struct lock *lock;
};

APART void set_held(int id, int held);
APART void take(const struct holder *holder);
APART int set_role(const char *role, int shard);
APART void set_bytes(const char *bytes, size_t length);
APART void pass(int from, int to);

void set_held(int id, int held)
{
    USE(id);
    USE(held);
}

void take(const struct holder *holder)
{
    USE(holder);
}

int set_role(const char *role, int shard)
{
    USE(role);
    return shard + 1;
}

void set_bytes(const char *bytes, size_t length)
{
    USE(bytes);
    USE(length);
}

void pass(int from, int to)
{
    USE(from);
    USE(to);
}

static void use_each(void)
{
    set_held(7, 1);
    set_held(-3, 1);
    set_held(7, 0);
    take(&(struct holder){1, &(struct lock){5, "orders", "ann"}});
    take(NULL);
    set_role("leader", 1);
    set_role("", 2);
    set_bytes("abcdef", 3);
    set_bytes("a\0b\0\0", 5);
    set_bytes(NULL, 0);
    pass(1, 2);
    pass(4, 4);
}

/* Strings in pages of a file that nobody has touched: one across two, and one that ends with the mapping. */
static void use_cold_strings(void)
{
    int fd = memfd_create("strings", 0);

    if (pwrite(fd, "across", 7, PAGE - 3) < 0 || pwrite(fd, "last", 5, 3L * PAGE - 5) < 0)
        _exit(1);

    char *pages = mmap(NULL, 4L * PAGE, PROT_READ, MAP_SHARED, fd, 0);

    munmap(pages + 3L * PAGE, PAGE);
    set_role(pages + PAGE - 3, 0);
    madvise(pages, 3L * PAGE, MADV_DONTNEED);
    set_role(pages + 3L * PAGE - 5, 0);
}

static void use_long_strings(void)
{
    char text[258] = "";

    memset(text, 'x', 256);
    set_role(text, 0);
    text[256] = 'y';
    set_role(text, 0);
    set_role("short", 0);
}

static void hand_down(char *program)
{
    for (int id = 0; id < MANY; id++)
        set_held(id, 1);
    set_held(0, 0);
    set_role("leader", 0);
    if (!fork())
        _exit(0);
    wait(NULL);
    execl(program, program, "rest", NULL);
}

int main(int count, char **arguments)
{
    const char *what = count > 1 ? arguments[1] : "";

    if (!strcmp(what, "rest"))
        return usleep(300000);
    await_start();
    if (!strcmp(what, "cold"))
        use_cold_strings();
    else if (!strcmp(what, "long"))
        use_long_strings();
    else if (!strcmp(what, "family"))
        hand_down(arguments[0]);
    else
        use_each();
    return 0;
}
