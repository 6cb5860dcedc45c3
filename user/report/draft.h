/* A string that is written as a stream. It must not move between the two calls. */
#pragma once

#include "base/alloc.h"

#include <stdio.h>

struct draft {
    FILE *out;
    char *text;
    size_t size;
};

static inline FILE *draft_open(struct draft *draft)
{
    draft->out = open_memstream(&draft->text, &draft->size);
    if (!draft->out)
        alloc_failed();
    return draft->out;
}

/* The caller frees the text. */
static inline char *draft_close(struct draft *draft)
{
    if (fclose(draft->out))
        alloc_failed();
    return draft->text;
}
