/* One pass over whole traces, from their beginning, for the commands that need several. */
#pragma once

#include "cli/checking.h"

/* Embedded in whatever the callbacks work on. */
struct pass {
    const struct catalog *catalog;
    struct input *input;
    enum trace_clock clock;
    int64_t epsilon_ns;
    /* Either may be NULL. `end` comes after the last batch, while the order still has its totals. */
    int (*push)(struct pass *pass, const struct step_batch *batch, struct error *error);
    int (*end)(struct pass *pass, struct order *order, struct error *error);
};

int pass_run(struct pass *pass, struct error *error);
