#include "detect/tally.h"

#include "detect/relay.h"
#include "detect/witness.h"

#include <sys/param.h>

/* How long a violation must last to stand in spite of an absent process, where there is no finite epsilon. */
#define CONVINCING_NS SECOND

void tally_init(struct tally *tally, const struct timeline *timeline, const struct catalog *catalog,
                const struct detector_options *options, int64_t duration_ns)
{
    *tally = (struct tally){timeline,      catalog,
                            options->goal, options->epsilon_ns,
                            duration_ns,   .skew_max_ns = options->epsilon_ns};
}

static struct finding *copy_for_key(const struct finding *finding, const char *key)
{
    struct finding *copy = finding_copy(finding);

    if (copy)
        finding_set_key(copy, key);
    return copy;
}

void tally_copy(struct tally *copy, const struct tally *blank, const char *key)
{
    *copy = *blank;
    memset(&copy->complete, 0, sizeof(copy->complete));
    memset(&copy->doubts, 0, sizeof(copy->doubts));
    for (size_t at = blank->complete.head; at != blank->complete.tail; at++)
        *RING_ADD(copy->complete) = copy_for_key(RING_AT(blank->complete, at), key);
    copy->open = copy_for_key(blank->open, key);
    copy->held = copy_for_key(blank->held, key);
    copy->stopwatch = stopwatch_copy(&blank->stopwatch);
    copy->persistence = persistence_copy(&blank->persistence);
}

int64_t tally_skew_sought(const struct tally *tally)
{
    if (tally->goal == GOAL_MARGIN && tally->open)
        return MIN(tally->skew_max_ns, tally->open->skew_ns - 1);
    return tally->skew_max_ns;
}

static void add_doubt(struct tally *tally, int64_t from_ns, int64_t to_ns, const char *why)
{
    *RING_ADD(tally->doubts) = doubt_make(DOUBT_SOLVER, ID_NONE, from_ns, to_ns, "%s", why);
}

static bool convinces(const struct tally *tally, struct lap lap)
{
    return lap.length_ns > (tally->epsilon_ns == TIME_MAX ? CONVINCING_NS : tally->epsilon_ns);
}

static bool may_set_aside(const struct tally *tally, struct span span)
{
    const struct timeline *timeline = tally->timeline;
    int64_t since_ns = time_sub(span.floor_ns, MIN(tally->epsilon_ns, CREDIBLE_SKEW_NS));

    if (timeline_find_absent(timeline, NULL, span.floor_ns, span.to_ns) == ID_NONE)
        return false;
    ARRAY_FOR_EACH (track, timeline->tracks) {
        const struct stray *stray = track_stray_in(track, track_state_begun(track, span.to_ns));

        if (stray && stray->l > since_ns)
            return true;
    }
    return false;
}

bool tally_wants_each(const struct tally *tally, struct span span)
{
    return tally->duration_ns || may_set_aside(tally, span);
}

/* The absent process that could have passed on the order between the finding's states, or ID_NONE. */
static uint32_t find_go_between(const struct tally *tally, const struct finding *finding,
                                const struct run *run)
{
    int64_t skew_max_ns =
        MIN(tally->goal == GOAL_MARGIN ? finding->skew_ns : tally->epsilon_ns, CREDIBLE_SKEW_NS);

    for (uint32_t p = 0; p < finding->state_count; p++) {
        const struct stray *stray =
            track_stray_in(&tally->timeline->tracks.items[p], finding->states[p].events);

        if (stray && relay_possible(tally->catalog, finding, p, stray->l, skew_max_ns))
            return timeline_find_absent(tally->timeline, NULL, run->best_from_ns, run->best_to_ns);
    }
    return ID_NONE;
}

static void set_aside(struct tally *tally, struct finding *finding, struct set_aside reason)
{
    if (!tally->any_set_aside)
        tally->first_set_aside = reason;
    tally->any_set_aside = true;
    finding_free(finding);
}

static void give_up_held(struct tally *tally)
{
    if (tally->held)
        set_aside(tally, tally->held, tally->held_reason);
    tally->held = NULL;
}

static void close_open(struct tally *tally)
{
    if (tally->open)
        *RING_ADD(tally->complete) = tally->open;
    tally->open = NULL;
}

static void close_if_apart(struct tally *tally, int64_t next_ns)
{
    if (!tally->open || tally->goal != GOAL_FINDINGS)
        return;
    if (tally->duration_ns ? !persistence_reaches(&tally->persistence, next_ns, tally->epsilon_ns)
                           : !runs_join(tally->open->to_ns, next_ns, tally->epsilon_ns))
        close_open(tally);
}

static void extend_open(struct tally *tally, int64_t from_ns, int64_t to_ns)
{
    struct finding *open = tally->open;
    struct lap lap = stopwatch_longest(&tally->stopwatch, tally->timeline, from_ns, to_ns);

    if (tally->goal == GOAL_FINDINGS) {
        open->from_ns = MIN(open->from_ns, from_ns);
        open->to_ns = MAX(open->to_ns, to_ns);
    }
    if (lap.length_ns >= open->lasted_ns) {
        open->lasted_ns = lap.length_ns;
        open->lasting = lap.open;
    }
}

/* Takes the finding, and makes it part of the open one. */
static void admit(struct tally *tally, struct finding *finding)
{
    struct finding *open = tally->open;
    int64_t from_ns = finding->from_ns, to_ns = finding->to_ns;

    if (open && open->skew_ns <= finding->skew_ns) {
        finding_free(finding);
    } else {
        if (open && tally->goal == GOAL_FINDINGS) {
            finding->from_ns = open->from_ns;
            finding->to_ns = open->to_ns;
            finding->lasted_ns = MAX(finding->lasted_ns, open->lasted_ns);
        }
        finding_free(open);
        tally->open = finding;
    }
    extend_open(tally, from_ns, to_ns);
}

/* Takes the finding. One that is still true by the clocks may yet last long enough. */
static void hold_or_set_aside(struct tally *tally, struct finding *finding, struct lap lap, uint32_t absent)
{
    struct set_aside reason = {absent, finding->from_ns};

    if (!lap.open) {
        set_aside(tally, finding, reason);
    } else if (!tally->held || finding->skew_ns < tally->held->skew_ns) {
        finding->from_ns = tally->held ? tally->held->from_ns : finding->from_ns;
        finding_free(tally->held);
        tally->held = finding;
        tally->held_reason = reason;
    } else {
        tally->held->to_ns = finding->to_ns;
        finding_free(finding);
    }
}

static struct piece piece_of(const struct run *run, struct lap lap)
{
    bool latent = run->best_from_ns < run->best_to_ns;

    return (struct piece){run->best_to_ns, latent ? run->best_from_ns : run->to_ns, lap.length_ns};
}

/* Turns the finding of a piece into that of the cover which ends with it. */
static void widen_to_cover(const struct tally *tally, struct finding *finding, struct cover cover)
{
    const struct persistence *persistence = &tally->persistence;
    bool whole = tally->goal == GOAL_FINDINGS;

    finding->skew_ns = cover.skew_ns;
    finding->duration_ns = tally->duration_ns;
    finding->covered_from_ns = cover.from_ns;
    finding->from_ns = whole ? persistence->from_ns : RING_FIRST(persistence->pieces).first_ns;
    finding->lasted_ns = whole ? persistence->lasted_ns : persistence_longest(persistence);
}

static void add_run(struct tally *tally, const struct job *job, const struct run *run, const uint64_t *events,
                    bool questionable)
{
    struct lap lap = stopwatch_longest(&tally->stopwatch, tally->timeline, run->from_ns, run->to_ns);
    bool questioned = questionable && !convinces(tally, lap);
    struct cover cover = {run->best_to_ns, time_sub(run->best_to_ns, run->best_from_ns)};

    close_if_apart(tally, run->from_ns);
    if (tally->duration_ns && !persistence_add(&tally->persistence, piece_of(run, lap), tally->timeline,
                                               MAX(tally_skew_sought(tally), 0), &cover))
        return;
    if (tally->open && cover.skew_ns >= tally->open->skew_ns) {
        if (tally->goal == GOAL_MARGIN)
            return;
        if (!questioned) {
            extend_open(tally, run->from_ns, run->to_ns);
            return;
        }
    }

    struct finding *finding = witness_build(tally->timeline, job->binding, tally->catalog, run, events);

    if (finding && tally->duration_ns)
        widen_to_cover(tally, finding, cover);

    uint32_t absent = finding && questioned ? find_go_between(tally, finding, run) : ID_NONE;

    if (!finding)
        add_doubt(tally, job->span.from_ns, job->span.to_ns,
                  "a solver answered with a snapshot that is no violation");
    else if (absent == ID_NONE)
        admit(tally, finding);
    else
        hold_or_set_aside(tally, finding, lap, absent);
}

static void review_held(struct tally *tally)
{
    struct finding *held = tally->held;
    struct lap lap = stopwatch_longest(&tally->stopwatch, tally->timeline, held->from_ns, held->to_ns);

    if (convinces(tally, lap)) {
        tally->held = NULL;
        admit(tally, held);
    } else if (!lap.open) {
        give_up_held(tally);
    }
}

void tally_add(struct tally *tally, const struct ticket *ticket)
{
    const struct job *job = &ticket->job;
    const struct answer *answer = &ticket->answer;
    bool questionable = job->itemized && may_set_aside(tally, job->span);
    bool lasting = tally->open && tally->open->lasting;

    /* By the clocks a spell goes on, or has begun, also where a message is received before it is sent. */
    if (answer->runs.count || tally->held || lasting)
        stopwatch_sweep(&tally->stopwatch, tally->timeline, job->binding, job->span.floor_ns,
                        job->span.to_ns);
    if (lasting)
        extend_open(tally, tally->open->from_ns, tally->open->to_ns);
    if (tally->held)
        review_held(tally);
    for (size_t i = 0; i < answer->runs.count; i++)
        add_run(tally, job, &answer->runs.items[i], answer->events.items + i * job->binding->process_count,
                questionable);
    if (answer->undecided)
        add_doubt(tally, answer->undecided_from_ns, job->span.to_ns,
                  ticket->abandoned ? "no worker answered for a window"
                                    : "the solver ran out of time or gave up; raise --solver-timeout");
}

/* The instant after the last sweep has been passed over, so the predicate was not true in it. */
static void end_spell(struct tally *tally)
{
    give_up_held(tally);
    if (tally->open && (tally->goal == GOAL_FINDINGS || tally->open->skew_ns))
        tally->open->lasting = false;
}

void tally_advance(struct tally *tally, int64_t before_ns)
{
    if (before_ns > time_add(tally->stopwatch.swept_ns, 1))
        end_spell(tally);
    close_if_apart(tally, before_ns);
}

bool tally_is_idle(const struct tally *tally, int64_t from_ns)
{
    return !tally->open && !tally->held &&
           !persistence_reaches(&tally->persistence, from_ns, tally_skew_sought(tally));
}

void tally_finish(struct tally *tally)
{
    give_up_held(tally);
    close_open(tally);
}

void tally_free(struct tally *tally)
{
    tally_finish(tally);
    for (; RING_COUNT(tally->complete); tally->complete.head++)
        finding_free(RING_FIRST(tally->complete));
    RING_FREE(tally->complete);
    RING_FREE(tally->doubts);
    stopwatch_free(&tally->stopwatch);
    persistence_free(&tally->persistence);
}
