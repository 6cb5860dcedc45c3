/* What a run is called on its server. docs/hosts.md lists the same names; in each, the first %s is the run.
 */
#pragma once

#define RUN_STREAM       "hlctrace_%s"
#define RUN_BLOCKS       "hlctrace.%s.blocks." /* then HOST.UID, a subject for each recorder */
#define RUN_JOB_STREAM   "hlctrace-jobs_%s"
#define RUN_JOBS         "hlctrace.%s.jobs"
#define RUN_ANSWERS      "hlctrace.%s.answers"
#define RUN_JOB_CONSUMER "workers"
