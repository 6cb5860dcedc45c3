/* Numbers strings densely, in the order they are first seen. A zeroed table is empty. It owns its copies,
 * which end in NUL and stay where they are until names_free. */
#pragma once

#include "base/array.h"
#include "base/map.h"

#include <stdint.h>

#define NAME_NONE UINT32_MAX

struct names {
    ARRAY(char *) texts;
    struct map by_hash;
};

/* `text` need not end in NUL, and must not hold one. */
uint32_t names_add(struct names *names, const char *text, size_t length);
uint32_t names_find(const struct names *names, const char *text, size_t length);
void names_free(struct names *names);
