#include "detect/tally.h"

#include "detect/witness.h"

static void add_doubt(struct tally *tally, int64_t from_ns, int64_t to_ns, const char *why)
{
    *RING_ADD(tally->doubts) = doubt_make(DOUBT_SOLVER, ID_NONE, from_ns, to_ns, "%s", why);
}

static void add_run(struct tally *tally, const struct job *job, const struct run *run, const uint64_t *events)
{
    tally_advance(tally, run->from_ns);
    if (!tally->open || time_sub(run->best_to_ns, run->best_from_ns) < tally->open->skew_ns) {
        struct finding *better = witness_build(tally->timeline, job->binding, tally->catalog, run, events);

        if (!better) {
            add_doubt(tally, job->span.from_ns, job->span.to_ns,
                      "a solver answered with a snapshot that is no violation");
            return;
        }
        if (tally->open && tally->goal == GOAL_FINDINGS)
            better->from_ns = tally->open->from_ns;
        finding_free(tally->open);
        tally->open = better;
    }
    if (tally->goal == GOAL_FINDINGS)
        tally->open->to_ns = run->to_ns;
}

void tally_add(struct tally *tally, const struct ticket *ticket)
{
    const struct job *job = &ticket->job;
    const struct answer *answer = &ticket->answer;

    for (size_t i = 0; i < answer->runs.count; i++)
        add_run(tally, job, &answer->runs.items[i], answer->events.items + i * job->binding->process_count);
    if (answer->undecided)
        add_doubt(tally, answer->undecided_from_ns, job->span.to_ns,
                  ticket->abandoned ? "no worker answered for a window"
                                    : "the solver ran out of time or gave up; raise --solver-timeout");
}

void tally_advance(struct tally *tally, int64_t before_ns)
{
    if (tally->open && tally->goal == GOAL_FINDINGS &&
        !runs_join(tally->open->to_ns, before_ns, tally->epsilon_ns))
        tally_finish(tally);
}

void tally_finish(struct tally *tally)
{
    if (tally->open)
        *RING_ADD(tally->complete) = tally->open;
    tally->open = NULL;
}

void tally_clear(struct tally *tally)
{
    tally_finish(tally);
    for (; RING_COUNT(tally->complete); tally->complete.head++)
        finding_free(RING_FIRST(tally->complete));
    RING_FREE(tally->complete);
    RING_FREE(tally->doubts);
}
