/* Evaluates a struct fetch at a hit. */
#pragma once

#include "shared.h"

#include "probe.h"

/* The front of x86-64's struct pt_regs. */
struct registers {
    __u64 words[FETCH_RSP + 1];
};

static __always_inline __u64 register_value(const struct registers *registers, __u64 number)
{
    /* Keeps the compiler from testing one copy of the number and indexing with another. */
    barrier_var(number);
    return number <= FETCH_RSP ? registers->words[number] : 0;
}

static __always_inline bool evaluate_operand(const struct fetch_operand *operand,
                                             const struct registers *registers, bool may_fault, __u64 *result)
{
    __u64 value = operand->constant + register_value(registers, operand->base) +
                  (register_value(registers, operand->index) << (operand->index_shift & 63));

    for (int i = 0; i < FETCH_LOADS_MAX && i < operand->load_count; i++) {
        const void *address = (const void *)(value + operand->offsets[i]);
        __u64 size = i + 1 == operand->load_count ? operand->size : sizeof(value);
        __u64 loaded = 0;

        barrier_var(size);
        if (size > sizeof(loaded))
            return false;
        if (may_fault ? bpf_copy_from_user(&loaded, size, address)
                      : bpf_probe_read_user(&loaded, size, address))
            return false;
        value = loaded;
    }

    __u32 unused_bits = (64 - operand->bits) & 63;

    value = (value >> (operand->shift & 63)) << unused_bits;
    *result = operand->is_signed ? (__u64)((__s64)value >> unused_bits) : value >> unused_bits;
    return true;
}

static __always_inline bool compare(const struct fetch *fetch, __u64 left, __u64 right)
{
    bool less = fetch->compare_unsigned ? left < right : (__s64)left < (__s64)right;

    switch (fetch->comparison) {
    case FETCH_EQ:
        return left == right;
    case FETCH_NE:
        return left != right;
    case FETCH_LT:
        return less;
    case FETCH_LE:
        return less || left == right;
    case FETCH_GT:
        return !less && left != right;
    default:
        return !less;
    }
}

static __always_inline bool evaluate_fetch(const struct fetch *fetch, const struct registers *now,
                                           const struct registers *entry, bool may_fault, __s64 *result)
{
    __u64 left, right;

    if (!fetch || !now || !result)
        return false;

    const struct registers *for_left = fetch->left_at_entry ? entry : now;
    const struct registers *for_right = fetch->right_at_entry ? entry : now;

    if (!for_left || !evaluate_operand(&fetch->left, for_left, may_fault, &left))
        return false;
    if (fetch->comparison == FETCH_LEFT_ONLY) {
        *result = (__s64)left;
        return true;
    }
    if (!for_right || !evaluate_operand(&fetch->right, for_right, may_fault, &right))
        return false;
    *result = compare(fetch, left, right);
    return true;
}

/* These two are global so that the verifier checks each once, and not once for each path to it. They return
 * 1 if the value could be read. Only a sleepable program may call the second, which pages memory in. */
__noinline int fetch_resident(const struct fetch *fetch, const struct registers *now,
                              const struct registers *entry, __s64 *result)
{
    return evaluate_fetch(fetch, now, entry, false, result);
}

__noinline int fetch_faulting(const struct fetch *fetch, const struct registers *now,
                              const struct registers *entry, __s64 *result)
{
    return evaluate_fetch(fetch, now, entry, true, result);
}

static __always_inline __u64 text_address(const struct fetch_text *text, const __s64 *values)
{
    return values[text->address % FETCHES_MAX] + text->offset;
}

/* Returns false if its memory could not be read. */
static __always_inline bool read_text(const struct fetch_text *text, const __s64 *values,
                                      struct recorded_text *into)
{
    const void *address = (const void *)text_address(text, values);
    long length;

    if (text->length == FETCH_NONE) {
        length = bpf_probe_read_user_str(into->bytes, FETCH_TEXT_BYTES_MAX + 2, address);
        length -= length > 0;
    } else {
        __u64 size = values[text->length % FETCHES_MAX];

        barrier_var(size);
        if (size > FETCH_TEXT_BYTES_MAX)
            length = FETCH_TEXT_BYTES_MAX + 1;
        else
            length = bpf_probe_read_user(into->bytes, size, address) ?: (long)size;
    }
    into->length = length;
    into->missed = length < 0 ? 1 << MISS_UNREADABLE : length > FETCH_TEXT_BYTES_MAX ? 1 << MISS_TOO_LONG : 0;
    return length >= 0;
}
