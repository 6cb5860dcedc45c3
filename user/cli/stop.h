/* SIGINT, SIGTERM and SIGHUP as a request to stop. One that comes a while after the first ends hlctrace at
 * once, in case finishing is stuck. Two close together count as one, since sudo and timeout pass on what the
 * terminal also sends. */
#pragma once

#include <stdbool.h>

/* `react` may be NULL. It runs in the signal handler. */
void stop_on_signals(void (*react)(void));

bool stop_is_asked(void);

/* Whether it was asked for so long ago that what is left should be given up. */
bool stop_is_overdue(void);
