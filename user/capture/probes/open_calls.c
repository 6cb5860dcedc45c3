#include "capture/probes/open_calls.h"

#include <sys/param.h>
#include <unistd.h>

enum {
    CALL = 0xe8,
    JUMP = 0xe9,
    SHORT_JUMP = 0xeb,
    BOUND_PREFIX = 0xf2,
    HOPS_MAX = 4,
    STACK_BYTES_MAX = 8 << 20,
};

static const uint8_t end_branch[] = {0xf3, 0x0f, 0x1e, 0xfa};
static const uint8_t call_by_slot[] = {0xff, 0x15}, jump_by_slot[] = {0xff, 0x25};

static bool peek(const struct memory_view *view, uint64_t address, void *bytes, size_t size)
{
    return pread(view->fd, bytes, size, (off_t)address) == (ssize_t)size;
}

/* What an instruction that ends at `next`, in a 32-bit displacement, refers to. */
static uint64_t displaced(const struct memory_view *view, uint64_t next)
{
    int32_t displacement;

    return peek(view, next - sizeof(displacement), &displacement, sizeof(displacement)) ? next + displacement
                                                                                        : 0;
}

static uint64_t word_at(const struct memory_view *view, uint64_t address)
{
    uint64_t word;

    return peek(view, address, &word, sizeof(word)) ? word : 0;
}

/* Where the code goes if it only jumps on, as a PLT entry does; otherwise 0. */
static uint64_t follow_stub(const struct memory_view *view, uint64_t address)
{
    uint8_t code[sizeof(end_branch) + 3];

    if (!peek(view, address, code, sizeof(code)))
        return 0;

    size_t at = memcmp(code, end_branch, sizeof(end_branch)) ? 0 : sizeof(end_branch);

    at += code[at] == BOUND_PREFIX;
    if (code[at] == SHORT_JUMP)
        return address + at + 2 + (int8_t)code[at + 1];
    if (code[at] == JUMP)
        return displaced(view, address + at + 5);
    return memcmp(code + at, jump_by_slot, 2) ? 0 : word_at(view, displaced(view, address + at + 6));
}

/* What the instruction before a return address calls, or 0. */
static uint64_t find_callee(const struct memory_view *view, uint64_t return_address)
{
    uint8_t code[2];

    if (!peek(view, return_address - 6, code, sizeof(code)))
        return 0;
    if (code[1] == CALL)
        return displaced(view, return_address);
    return memcmp(code, call_by_slot, 2) ? 0 : word_at(view, displaced(view, return_address));
}

/* Whether the word returns from the function, or into it. */
static bool shows_call(const struct memory_view *view, uint64_t word, uint64_t start, uint64_t size)
{
    uint64_t callee = find_callee(view, word);

    for (int hop = 0; callee && callee != start && hop < HOPS_MAX; hop++)
        callee = follow_stub(view, callee);
    return callee == start || (word > start && word - start < size);
}

static void search_stack(const struct probe_set *set, const struct memory_view *view, uint64_t text_base,
                         const struct thread_ids *thread, struct open_calls *calls)
{
    const struct mapping *stack = mappings_at(&view->mappings, thread->stack);
    uint64_t first = roundup(thread->stack, sizeof(uint64_t));

    if (!stack)
        return;

    size_t size = MIN(stack->end - first, STACK_BYTES_MAX);
    uint64_t *words = NEW_ARRAY(uint64_t, size / sizeof(uint64_t) + 1);
    ssize_t got = pread(view->fd, words, size, (off_t)first);

    for (ssize_t i = 0; i < got / (ssize_t)sizeof(uint64_t); i++) {
        const struct mapping *code = mappings_at(&view->mappings, words[i]);

        if (!code || !code->executable)
            continue;
        ARRAY_FOR_EACH (probe, set->probes)
            if (shows_call(view, words[i], text_base + probe->entry_offset, probe->function_size))
                ARRAY_PUSH(calls->all, (struct open_call){first + i * sizeof(uint64_t), words[i],
                                                          (pid_t)thread->tid, probe->meaning.site});
    }
    free(words);
}

/* Planting a breakpoint interrupts the threads that are running, so their stack pointers are no older. */
int open_calls_find(const struct kernel *kernel, const struct probe_set *set, pid_t pid, uint64_t text_base,
                    struct open_calls *calls, struct error *error)
{
    struct thread_list list = {0};
    int status = kernel_list_threads(kernel, pid, &list, error);

    if (!status && list.threads.count) {
        struct memory_view view;

        memory_view_open((pid_t)list.threads.items[0].tid, &view);
        ARRAY_FOR_EACH (thread, list.threads)
            search_stack(set, &view, text_base, thread, calls);
        memory_view_close(&view);
    }
    ARRAY_FREE(list.threads);
    return status;
}

bool open_call_is_over(const struct open_call *call, const struct memory_view *view)
{
    return word_at(view, call->address) != call->word;
}
