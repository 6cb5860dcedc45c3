/* How far this host's clock can be from true time: what chronyd says if it answers, else what the kernel has
 * been told. Both are only asked. */
#pragma once

#include "trace/catalog.h"

#include <sys/timex.h>
#include <sys/types.h>

/* A zeroed one is ready, and a sample is due. */
struct evidence {
    int64_t due_ns, deadline_ns; /* monotonic */
    pid_t chronyc;               /* 0 unless it is running */
    int fd;
    size_t length;
    char answer[512];
};

/* Never blocks. Returns true, with the sample's evidence and error filled in, when there is a new one. */
bool evidence_poll(struct evidence *evidence, struct clock_sample *sample);

/* Takes a sample now, which may take two seconds. */
void evidence_take(struct evidence *evidence, struct clock_sample *sample);

void evidence_free(struct evidence *evidence);

/* From the output of `chronyc -c tracking`; false if it is not that. */
bool evidence_from_chrony(const char *answer, struct clock_sample *sample);

/* From what adjtimex filled in and returned. */
void evidence_from_adjtimex(const struct timex *timex, int state, struct clock_sample *sample);
