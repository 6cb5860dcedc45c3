#include "detect/judge.h"

#include "base/nanos.h"
#include "detect/relay.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/param.h>

enum {
    DOUBTS_APART_MAX = 2048,
    JOIN_REACH = 16,
    LISTED_EACH_MAX = 5
};

static void widen(struct doubt *doubt, const struct doubt *other)
{
    doubt->from_ns = MIN(doubt->from_ns, other->from_ns);
    doubt->to_ns = MAX(doubt->to_ns, other->to_ns);
    if (doubt->process != other->process)
        doubt->process = ID_NONE;
}

static bool continues(const struct doubt *doubt, const struct doubt *other)
{
    return doubt->process == other->process && other->from_ns <= time_add(doubt->to_ns, 1) &&
           doubt->from_ns <= time_add(other->to_ns, 1) &&
           (doubt->process != ID_NONE || doubt->cause == DOUBT_EPSILON || !strcmp(doubt->text, other->text));
}

void judge_add(struct judge *judge, const struct doubt *doubt)
{
    size_t count = judge->doubts.count;
    bool full = count >= DOUBTS_APART_MAX;

    for (size_t at = count; at && (full || count - at < JOIN_REACH); at--) {
        struct doubt *known = &judge->doubts.items[at - 1];

        if (known->cause == doubt->cause && (full || continues(known, doubt))) {
            judge->joined[doubt->cause] += strcmp(known->text, doubt->text) != 0;
            widen(known, doubt);
            return;
        }
    }
    ARRAY_PUSH(judge->doubts, *doubt);
}

void judge_resume(struct judge *judge, uint32_t process, int64_t at_ns)
{
    ARRAY_FOR_EACH (doubt, judge->doubts)
        if (doubt->cause == DOUBT_BROKEN_OFF && doubt->process == process && doubt->from_ns < at_ns)
            doubt->to_ns = MIN(doubt->to_ns, at_ns);
}

/* Between the end of the earliest state and the beginning of the latest; one instant if they overlap. */
struct crossing {
    int64_t from_ns, to_ns;
};

static struct crossing crossing_of(const struct finding *finding)
{
    struct crossing crossing = {TIME_MAX, TIME_MIN};

    for (size_t i = 0; i < finding->state_count; i++) {
        crossing.from_ns = MIN(crossing.from_ns, finding->states[i].last_ns);
        crossing.to_ns = MAX(crossing.to_ns, finding->states[i].first_ns);
    }
    crossing.from_ns = MIN(crossing.from_ns, crossing.to_ns);
    return crossing;
}

static bool hides_events(const struct doubt *doubt)
{
    return doubt->cause == DOUBT_LOST || doubt->cause == DOUBT_READ_FAILED || doubt->cause == DOUBT_BLIND ||
           doubt->cause == DOUBT_DAMAGED || doubt->cause == DOUBT_BROKEN_OFF ||
           doubt->cause == DOUBT_INTERRUPTED;
}

static bool bends_time(const struct doubt *doubt)
{
    return doubt->cause == DOUBT_CLOCK_STEP || doubt->cause == DOUBT_EPSILON ||
           doubt->cause == DOUBT_SILENT_HOST;
}

/* Whether the process may have done something unseen after `since_ns` and before the snapshot needs its
 * state. */
static bool gap_since(const struct doubt *doubt, const struct finding *finding, uint32_t process,
                      struct crossing crossing, int64_t since_ns)
{
    return hides_events(doubt) && (doubt->process == ID_NONE || doubt->process == process) &&
           doubt->from_ns < MIN(finding->states[process].last_ns, crossing.to_ns) && doubt->to_ns > since_ns;
}

static int64_t slack_between(const struct scene *scene, uint32_t sender, uint32_t receiver)
{
    return relay_slack(scene->catalog, sender, receiver, scene->skew_max_ns);
}

/* An unseen event could have changed a value that matters, or received the message that orders the states. */
static bool hides_change_or_receive(const struct doubt *doubt, const struct scene *scene,
                                    struct crossing crossing)
{
    const struct finding *finding = scene->finding;

    for (uint32_t process = 0; process < finding->state_count; process++) {
        const struct witness_state *state = &finding->states[process];
        int64_t slack_ns = scene->any_send ? slack_between(scene, ID_NONE, process) : 0;
        int64_t since_ns = finding->skew_ns || slack_ns ? time_sub(crossing.from_ns, slack_ns) : TIME_MAX;

        for (size_t i = 0; i < state->value_count; i++)
            since_ns = MIN(since_ns, state->values[i].since_ns);
        if (state->matters && gap_since(doubt, finding, process, crossing, since_ns))
            return true;
    }
    return false;
}

/* The snapshot holds a receive whose send is not known, and that send could be an unseen one outside it. No
 * message orders states that overlap by more than the clocks can differ. */
static bool hides_send(const struct doubt *doubt, const struct scene *scene, struct crossing crossing)
{
    if (scene->finding->lasted_ns > scene->skew_max_ns)
        return false;
    ARRAY_FOR_EACH (unmatched, scene->around->unmatched) {
        int64_t slack_ns = slack_between(scene, doubt->process, unmatched->receiver);
        int64_t sent_by_ns = time_add(unmatched->received_ns, slack_ns);

        if ((scene->finding->skew_ns || slack_ns) && doubt->process != unmatched->receiver &&
            MAX(doubt->from_ns, crossing.from_ns) <= MIN(doubt->to_ns, sent_by_ns))
            return true;
    }
    return false;
}

/* Many snapshots can go into a `for`, so whatever happened unseen in its time could have broken it off. */
static bool interrupts(const struct doubt *doubt, const struct finding *finding)
{
    return finding->duration_ns && (hides_events(doubt) || bends_time(doubt)) &&
           doubt->to_ns > finding->covered_from_ns &&
           doubt->from_ns < time_add(finding->covered_from_ns, finding->duration_ns - 1);
}

static bool undermines(const struct doubt *doubt, const struct scene *scene, struct crossing crossing)
{
    const struct finding *finding = scene->finding;

    if (interrupts(doubt, finding))
        return true;
    if (bends_time(doubt))
        return doubt->from_ns <= crossing.to_ns &&
               doubt->to_ns >= (finding->skew_ns ? crossing.from_ns : MAX(finding->to_ns, crossing.to_ns));
    return hides_events(doubt) &&
           (hides_change_or_receive(doubt, scene, crossing) || hides_send(doubt, scene, crossing));
}

const struct doubt *judge_weigh(const struct judge *judge, const struct scene *scene)
{
    if (!judge->doubts.count)
        return NULL;

    struct crossing crossing = crossing_of(scene->finding);

    ARRAY_FOR_EACH (doubt, judge->doubts)
        if (undermines(doubt, scene, crossing))
            return doubt;
    return NULL;
}

static bool is_stale(const struct judge *judge, const struct finding *finding, uint32_t process,
                     struct crossing crossing, const struct witness_value *value)
{
    ARRAY_FOR_EACH (doubt, judge->doubts)
        if (gap_since(doubt, finding, process, crossing, value->since_ns))
            return true;
    return false;
}

/* A predicate can read one variable by several keys, and by prev(). A process's caveats are together. */
static void add_once(struct caveat_list *caveats, struct caveat caveat)
{
    for (size_t at = caveats->all.count; at-- && caveats->all.items[at].process == caveat.process;)
        if (caveats->all.items[at].kind == caveat.kind && caveats->all.items[at].variable == caveat.variable)
            return;
    ARRAY_PUSH(caveats->all, caveat);
}

void judge_caveats(const struct judge *judge, const struct scene *scene, struct caveat_list *caveats)
{
    const struct finding *finding = scene->finding;
    struct crossing crossing = crossing_of(finding);

    caveats->all.count = 0;
    for (uint32_t process = 0; process < finding->state_count; process++) {
        const struct witness_state *state = &finding->states[process];

        for (size_t i = 0; state->matters && i < state->value_count; i++) {
            const struct witness_value *value = &state->values[i];

            if (!value->set_index ||
                (value->site != ID_NONE && scene->catalog->sites.items[value->site].assumed))
                add_once(caveats, (struct caveat){CAVEAT_ASSUMED_VALUE, process, value->variable});
            if (is_stale(judge, finding, process, crossing, value))
                add_once(caveats, (struct caveat){CAVEAT_STALE_VALUE, process, value->variable});
        }
    }
    ARRAY_FOR_EACH (unmatched, scene->around->unmatched)
        if (relay_possible(scene->catalog, finding, unmatched->receiver, unmatched->received_ns,
                           scene->skew_max_ns))
            ARRAY_PUSH(caveats->all, (struct caveat){CAVEAT_UNTRACED_PEER, unmatched->receiver, ID_NONE});
}

/* The ending matters more than the last words of a long sentence. */
static void append(struct doubt *doubt, const char *ending)
{
    size_t used = MIN(strlen(doubt->text), sizeof(doubt->text) - strlen(ending) - 1);

    memcpy(doubt->text + used, ending, strlen(ending) + 1);
}

static void list_cause(struct judge *judge, enum doubt_cause cause, const char *advice)
{
    size_t room = advice ? 1 : LISTED_EACH_MAX;
    size_t first = judge->listed.count;
    uint64_t more = judge->joined[cause];
    char ending[64];

    ARRAY_FOR_EACH (doubt, judge->doubts) {
        if (doubt->cause == cause && judge->listed.count - first < room) {
            ARRAY_PUSH(judge->listed, *doubt);
        } else if (doubt->cause == cause) {
            widen(&ARRAY_LAST(judge->listed), doubt);
            more++;
        }
    }
    if (judge->listed.count == first)
        return;
    snprintf(ending, sizeof(ending), " (and %" PRIu64 " more like it)", more);
    if (more)
        append(&ARRAY_LAST(judge->listed), ending);
    if (advice)
        append(&ARRAY_LAST(judge->listed), advice);
}

void judge_list(struct judge *judge, int64_t epsilon_ns, int64_t least_epsilon_ns)
{
    char advice[128];

    snprintf(advice, sizeof(advice), "; the least epsilon that the messages allow is %" PRId64 "ns",
             least_epsilon_ns);
    judge->listed.count = 0;
    for (enum doubt_cause cause = 0; cause < DOUBT_CAUSE_COUNT; cause++)
        list_cause(judge, cause, cause == DOUBT_EPSILON && least_epsilon_ns > epsilon_ns ? advice : NULL);
}

void judge_free(struct judge *judge)
{
    ARRAY_FREE(judge->doubts);
    ARRAY_FREE(judge->listed);
}
