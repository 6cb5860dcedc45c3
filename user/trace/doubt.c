#include "trace/doubt.h"

#include <stdarg.h>
#include <stdio.h>

const char *doubt_cause_name(enum doubt_cause cause)
{
    static const char *const names[DOUBT_CAUSE_COUNT] = {
        [DOUBT_LOST] = "lost",
        [DOUBT_READ_FAILED] = "read_failed",
        [DOUBT_BROKEN_OFF] = "broken_off",
        [DOUBT_DAMAGED] = "damaged",
        [DOUBT_CLOCK_STEP] = "clock_step",
        [DOUBT_BLIND] = "blind",
        [DOUBT_SILENT_HOST] = "silent_host",
        [DOUBT_EPSILON] = "epsilon",
        [DOUBT_NO_COMMON_SPAN] = "no_common_span",
        [DOUBT_SOLVER] = "solver_timeout",
        [DOUBT_INTERRUPTED] = "interrupted",
        [DOUBT_CLOCK_BOUND] = "clock_bound",
        [DOUBT_STRICT] = "strict",
    };

    return cause < DOUBT_CAUSE_COUNT ? names[cause] : "unknown";
}

struct doubt doubt_make(enum doubt_cause cause, uint32_t process, int64_t from_ns, int64_t to_ns,
                        const char *format, ...)
{
    struct doubt doubt = {.cause = cause, .process = process, .from_ns = from_ns, .to_ns = to_ns};
    va_list args;

    va_start(args, format);
    vsnprintf(doubt.text, sizeof(doubt.text), format, args);
    va_end(args);
    return doubt;
}
