/* A span of time about which a trace cannot vouch. One doubt is enough to rule out the verdict "clean". */
#pragma once

#include "trace/event.h"

/* The values are stored in recordings. */
enum doubt_cause {
    DOUBT_LOST = 0,           /* events did not fit the ring; comes with an EVENT_LOST, which has the count */
    DOUBT_READ_FAILED = 1,    /* a probe could not read a value */
    DOUBT_BROKEN_OFF = 2,     /* the recording has no proper end */
    DOUBT_DAMAGED = 3,        /* a block is missing or fails its checksum */
    DOUBT_CLOCK_STEP = 4,     /* the host's clock jumped */
    DOUBT_BLIND = 5,          /* the probes no longer cover the process, as after an exec */
    DOUBT_SILENT_HOST = 6,    /* a live source stopped sending */
    DOUBT_EPSILON = 7,        /* the messages contradict epsilon */
    DOUBT_NO_COMMON_SPAN = 8, /* one recording ended before another began */
    DOUBT_SOLVER = 9,         /* the solver ran out of time */
    DOUBT_INTERRUPTED = 10,   /* the check was stopped before the end of its input */
    DOUBT_CLOCK_BOUND = 11,   /* the clock bounds no longer support the epsilon chosen from them */
    DOUBT_STRICT = 12,        /* a warning about coverage, under --strict */
    DOUBT_CAUSE_COUNT
};

struct doubt {
    enum doubt_cause cause;
    uint32_t process;       /* ID_NONE if it is not about one process */
    int64_t from_ns, to_ns; /* inclusive; TIME_MIN and TIME_MAX for an open end */
    char text[320];         /* a sentence that names the thing and the cause, without the span */
};

/* The word for the cause in JSON, such as "lost". */
const char *doubt_cause_name(enum doubt_cause cause);

__attribute__((format(printf, 5, 6))) struct doubt
doubt_make(enum doubt_cause cause, uint32_t process, int64_t from_ns, int64_t to_ns, const char *format, ...);
