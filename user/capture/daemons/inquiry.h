/* The means of asking a time daemon: every wait has a deadline, and can be called off. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct inquiry {
    int64_t deadline_ns; /* monotonic */
    int cancel_fd;       /* readable once the answer is no longer wanted; may be -1 */
};

struct answer {
    char text[8192];
};

/* False if the inquiry ended before `fd` became readable. */
bool inquiry_await(const struct inquiry *inquiry, int fd);

/* Runs a daemon's client from PATH. The answer is what it printed, or empty if it did not run to its end. */
void inquiry_run(const struct inquiry *inquiry, const char *const *words, struct answer *answer);
