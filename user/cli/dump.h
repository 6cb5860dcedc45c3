/* What the commands that write traces have in common. */
#pragma once

#include "cli/args.h"
#include "order/order.h"
#include "trace/output.h"

/* Warns of the doubts that say that the input itself is broken, each cause once in a row. A zeroed one has
 * seen none. */
struct damage_watch {
    uint64_t count;
    struct doubt last;
};

void damage_watch_note(struct damage_watch *watch, const struct doubt *doubt);

/* Writes the order's events as trace lines, to a file or "-". Returns an exit_status or a negative errno. */
int dump_lines(const struct catalog *catalog, struct order *order, const char *path, bool force,
               struct error *error);
