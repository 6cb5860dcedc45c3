/* The one line on a terminal's stderr that is drawn over and over: a progress bar, or a live run's counts. It
 * appears only once a run has taken a moment, and not at all if stderr is not a terminal. */
#pragma once

#include "order/order.h"

struct status_line {
    bool enabled, drawn;
    int64_t began_ns, due_ns;
};

struct status_line status_start(void);

/* Whether it is time to draw again. */
bool status_due(struct status_line *line);
void status_draw_progress(struct status_line *line, double fraction, uint64_t events);
void status_draw_live(struct status_line *line, const struct order_totals *totals, int64_t watermark_ns);

/* Before anything else is printed. */
void status_clear(struct status_line *line);
