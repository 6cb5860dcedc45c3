/* Holds the sources of one run to their promise that all events of a process come from one of them. */
#pragma once

#include "trace/catalog.h"

/* A zeroed one is empty. */
struct claims {
    ARRAY(struct claim {
        const char *owner;
        char *file;
    }) by_process;
};

/* `owner` is the source's name, and its address tells sources apart; `file` is where it met the process. With
 * no claims, nothing is checked. */
int claims_take(struct claims *claims, const struct catalog *catalog, uint32_t process, const char *owner,
                const char *file, struct error *error);
void claims_free(struct claims *claims);
