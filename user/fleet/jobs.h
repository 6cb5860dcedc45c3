/* A run's work queue on its server. It is kept in memory: a monitor holds each job until it has the answer,
 * and sends it again if the queue is lost. Answers go to every monitor of the run, since a job's id is a hash
 * of its bytes; an empty answer only says that a worker is there. */
#pragma once

#include "fleet/jetstream.h"

/* A job goes to another worker when its own has not been heard of for this long. */
#define JOBS_REDELIVER_NS (4 * SECOND)
#define JOBS_HEARTBEAT_NS SECOND

struct job_names {
    char *stream, *jobs, *answers;
};

struct job_names job_names_for(const struct run_url *url);
void job_names_free(struct job_names *names);

/* Makes the queue unless it is there, also in place of one whose server is down. `pull`, unless it is NULL,
 * becomes a request for one job. */
int jobs_ensure_queue(struct server *server, const struct job_names *names, struct pull *pull,
                      struct error *error);

/* The caller destroys `info`. */
int jobs_describe_queue(struct server *server, const struct job_names *names, jsConsumerInfo **info,
                        struct error *error);
