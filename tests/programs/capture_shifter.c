/* Changes its own code and its libraries as it is told, and answers each line with its pid. MARKED adds an
 * annotation. */
#define _SDT_HAS_SEMAPHORES 1 /* NOLINT(bugprone-reserved-identifier) */

#include "hlctrace.h"

#include <dlfcn.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sdt.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    PAGE_BYTES = 4096,
    LINE_BYTES = 512,
};

static void *plugin;
__attribute__((section(".probes"))) volatile unsigned short shifter_set_semaphore;

/* It has a page to itself. */
__asm__(".pushsection .text.alone, \"ax\"\n"
        ".balign 4096\n"
        ".globl set_value\n"
        ".type set_value, @function\n"
        "set_value: push %rbp\n"
        "pop %rbp\n"
        "ret\n"
        ".size set_value, . - set_value\n"
        ".balign 4096, 0xcc\n"
        ".popsection");
void set_value(long value);

static void need(bool condition)
{
    if (!condition)
        abort();
}

static void protect(int how)
{
    need(!mprotect((void *)set_value, PAGE_BYTES, how));
}

static void move_code(void)
{
    void *copy = mmap(NULL, PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    memcpy(copy, (void *)set_value, PAGE_BYTES);
    need(!mprotect(copy, PAGE_BYTES, PROT_READ | PROT_EXEC));
    need(mremap(copy, PAGE_BYTES, PAGE_BYTES, MREMAP_MAYMOVE | MREMAP_FIXED, (void *)set_value) !=
         MAP_FAILED);
}

static void patch_code(void)
{
    protect(PROT_READ | PROT_WRITE | PROT_EXEC);
    *(volatile uint8_t *)set_value = 0xc3;
    protect(PROT_READ | PROT_EXEC);
}

/* Other memory takes the place of its global, so that it comes back elsewhere. */
static void evict(void)
{
    uintptr_t page = (uintptr_t)dlsym(plugin, "plugin_level") / PAGE_BYTES * PAGE_BYTES;

    need(!dlclose(plugin));
    need(mmap((void *)page, PAGE_BYTES, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1,
              0) != MAP_FAILED);
}

static void run(const char *word, const char *rest)
{
    long number = strtol(rest, NULL, 10);

    if (!strcmp(word, "set")) {
        set_value(number);
        if (shifter_set_semaphore)
            STAP_PROBE1(shifter, set, number);
#ifdef MARKED
        HLCTRACE_SET(mark, number);
#endif
    } else if (!strcmp(word, "unlock")) {
        protect(PROT_READ | PROT_WRITE | PROT_EXEC);
    } else if (!strcmp(word, "lock")) {
        protect(PROT_READ | PROT_EXEC);
    } else if (!strcmp(word, "drop")) {
        need(!madvise((void *)set_value, PAGE_BYTES, MADV_DONTNEED));
    } else if (!strcmp(word, "move")) {
        move_code();
    } else if (!strcmp(word, "patch")) {
        patch_code();
    } else if (!strcmp(word, "load")) {
        need((plugin = dlopen(rest, RTLD_NOW)));
    } else if (!strcmp(word, "unload")) {
        need(!dlclose(plugin));
    } else if (!strcmp(word, "evict")) {
        evict();
    } else if (!strcmp(word, "call")) {
        ((void (*)(long))dlsym(plugin, "plugin_set"))(number);
    } else if (!strcmp(word, "fork")) {
        if (fork())
            need(wait(NULL) > 0);
    } else if (!strcmp(word, "daemon")) {
        if (fork())
            _exit(0);
    } else if (!strcmp(word, "exec")) {
        execl("/proc/self/exe", "shifter", "answer", NULL);
    } else if (!strcmp(word, "exit")) {
        exit(0);
    } else {
        need(!strcmp(word, "pid"));
    }
}

int main(int argc, char **argv)
{
    char line[LINE_BYTES];

    (void)argv;
    setvbuf(stdout, NULL, _IOLBF, 0);
    if (argc > 1)
        printf("%d\n", getpid());
    while (fgets(line, sizeof(line), stdin)) {
        char *rest = line + strcspn(line, " \n");

        line[strcspn(line, "\n")] = '\0';
        if (*rest)
            *rest++ = '\0';
        run(line, rest);
        printf("%d\n", getpid());
    }
}
