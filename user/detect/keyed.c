#include "detect/keyed.h"

#include "detect/window/view.h"

#include <sys/param.h>

enum {
    /* Going over a key that has not changed costs about as much as this many events. */
    BUSY_KEY_EVENTS = 1,
    VIEWED_KEY_EVENTS = 16,
};

struct keyed {
    struct keys keys;
    struct view view;
    struct horizon horizon;
    struct sieve *sieve;
    struct dispatch *dispatch;
    struct tally *total;
    struct binding *binding;
    struct tally *blank; /* NULL while the predicate cannot be true for a blank key */
    bool any_dropped;

    /* Of the latest stretch. */
    struct span span;
    int64_t skew_ns;
    int64_t next_floor_ns;
    uint64_t viewed;
    ARRAY(struct finding *) closed;
    ARRAY(const struct finding *) open;
};

struct keyed *keyed_new(struct timeline *timeline, struct sieve *sieve, struct dispatch *dispatch,
                        struct tally *total)
{
    struct keyed *keyed = NEW(struct keyed);

    *keyed = (struct keyed){.keys.timeline = timeline, .sieve = sieve, .dispatch = dispatch, .total = total};
    keyed->next_floor_ns = TIME_MIN;
    keyed->horizon.every_event_changes = sieve->one_off = true;
    return keyed;
}

static struct tally *new_tally(struct keyed *keyed)
{
    struct tally *tally = NEW(struct tally);

    tally_init(tally, &keyed->view.timeline, keyed->total->catalog, keyed->dispatch->options,
               keyed->total->duration_ns);
    return tally;
}

static void delete_tally(struct tally *tally)
{
    if (tally)
        tally_free(tally);
    free(tally);
}

void keyed_bind(struct keyed *keyed, struct binding *binding)
{
    keyed->binding = binding;
    ARRAY_FOR_EACH (key, keyed->keys.all)
        keys_make_busy(&keyed->keys, *key);
    if (keyed->blank || !bounds_admit_key(binding, NULL))
        return;
    keyed->blank = new_tally(keyed);
    if (keyed->any_dropped)
        *RING_ADD(keyed->total->doubts) = doubt_make(
            DOUBT_SOLVER, ID_NONE, keyed->span.to_ns, TIME_MAX, "%s",
            "with a new process the predicate can be true for a key that is 0 everywhere, and such keys "
            "were already forgotten; record the run and check the recording");
}

void keyed_push(struct keyed *keyed, const struct step *steps, size_t count)
{
    keys_push(&keyed->keys, steps, count, tally_skew_sought(keyed->total));
}

/* The horizon is worth asking only if the skew reaches further back than the stretch is long. */
static bool reaches_far(const struct keyed *keyed)
{
    struct span span = keyed->span;

    return time_sub(span.from_ns, span.floor_ns) >=
           time_sub(MIN(span.to_ns, keyed->keys.timeline->last_ns), span.from_ns);
}

/* Once for a stretch. */
static void find_floor(struct keyed *keyed)
{
    keyed->sieve->one_off_floor_ns = reaches_far(keyed) ? horizon_raise(&keyed->horizon, keyed->keys.timeline,
                                                                        keyed->binding->reads, keyed->span)
                                                        : keyed->span.floor_ns;
}

/* A process that joins later has heard of nothing, so only the skew bounds what it can go with. */
static int64_t find_next_floor(struct keyed *keyed)
{
    int64_t from_ns = keyed->span.to_ns + 1;
    int64_t floor_ns =
        MAX(keyed->span.floor_ns, reach_back(from_ns, MAX(tally_skew_sought(keyed->total), 0)));

    if (!keyed->total->catalog->complete || !reaches_far(keyed))
        return floor_ns;
    return horizon_settle(&keyed->horizon, keyed->keys.timeline, keyed->binding->reads, floor_ns, from_ns);
}

static int decide_view(struct keyed *keyed, const struct key *key, struct tally *tally, struct error *error)
{
    if (!keyed->viewed++)
        find_floor(keyed);
    view_show(&keyed->view, &keyed->keys, key);
    tally->skew_max_ns = keyed->skew_ns;
    keyed->dispatch->tally = tally;

    int status = dispatch_stretch(keyed->dispatch, keyed->sieve, keyed->binding, keyed->span.from_ns,
                                  keyed->span.to_ns, error);

    if (!status)
        status = dispatch_collect(keyed->dispatch, 0, error);
    dispatch_abandon(keyed->dispatch);
    keyed->dispatch->tally = keyed->total;
    for (; RING_COUNT(tally->doubts); tally->doubts.head++)
        *RING_ADD(keyed->total->doubts) = RING_FIRST(tally->doubts);
    return status;
}

static int compare(int64_t a_ns, int64_t b_ns, const struct finding *a, const struct finding *b)
{
    return a_ns != b_ns ? (a_ns > b_ns) - (a_ns < b_ns) : strcmp(a->key, b->key);
}

/* Among equals the earliest wins, whichever key was decided first. */
static void offer_margin(struct keyed *keyed, struct finding *finding)
{
    struct finding *best = keyed->total->open;
    bool better =
        !best || finding->skew_ns < best->skew_ns ||
        (finding->skew_ns == best->skew_ns && compare(finding->from_ns, best->from_ns, finding, best) < 0);

    keyed->total->open = better ? finding : best;
    keyed->skew_ns = MIN(keyed->skew_ns, finding->skew_ns);
    finding_free(better ? best : finding);
}

static void gather(struct keyed *keyed, struct tally *tally)
{
    struct tally *total = keyed->total;

    for (; RING_COUNT(tally->complete); tally->complete.head++)
        ARRAY_PUSH(keyed->closed, RING_FIRST(tally->complete));
    if (tally->any_set_aside &&
        (!total->any_set_aside || tally->first_set_aside.at_ns < total->first_set_aside.at_ns)) {
        total->first_set_aside = tally->first_set_aside;
        total->any_set_aside = true;
    }
    if (tally->open && tally->goal == GOAL_MARGIN) {
        offer_margin(keyed, tally->open);
        tally->open = NULL;
    }
    if (tally->open)
        ARRAY_PUSH(keyed->open, tally->open);
}

static void meet(struct keyed *keyed, struct key *key)
{
    if (!key->known && keyed->blank) {
        key->tally = NEW(struct tally);
        tally_copy(key->tally, keyed->blank, key->text);
    }
    key->known = true;
}

static int decide_key(struct keyed *keyed, struct key *key, struct error *error)
{
    int64_t next_ns = time_add(keyed->span.to_ns, 1);
    int status = 0;

    meet(keyed, key);
    key->ruled_out =
        key->ruled_out || keyed->skew_ns < 0 ||
        (keyed->sieve->prunes && keys_rule_out(&keyed->keys, key, keyed->binding, keyed->span.floor_ns));
    if (!key->ruled_out) {
        key->tally = key->tally ?: new_tally(keyed);
        status = decide_view(keyed, key, key->tally, error);
    }
    if (!key->tally)
        return status;
    key->tally->skew_max_ns = keyed->skew_ns;
    tally_advance(key->tally, next_ns);
    gather(keyed, key->tally);
    if (key->ruled_out && tally_is_idle(key->tally, next_ns)) {
        delete_tally(key->tally);
        key->tally = NULL;
    }
    return status;
}

/* Takes the keys that nothing more can come of out of the busy ones. */
static void settle(struct keyed *keyed, int64_t floor_ns)
{
    struct keys *keys = &keyed->keys;
    size_t kept = 0;

    ARRAY_FOR_EACH (each, keys->busy) {
        struct key *key = *each;
        enum key_state state = keys_forget(keys, key, floor_ns);

        key->busy = state == KEY_CHANGING || !key->ruled_out || key->tally;
        if (key->busy) {
            keys->busy.items[kept++] = key;
        } else if (state == KEY_BLANK && !keyed->blank) {
            keys_drop(keys, key);
            keyed->any_dropped = true;
        }
    }
    keys->busy.count = kept;
}

static int by_end(const void *left, const void *right)
{
    const struct finding *a = *(struct finding *const *)left, *b = *(struct finding *const *)right;

    return compare(a->to_ns, b->to_ns, a, b);
}

/* By their ends, findings are in one order however the trace is cut into stretches. */
static void hand_over(struct keyed *keyed)
{
    if (keyed->closed.count)
        qsort(keyed->closed.items, keyed->closed.count, sizeof(struct finding *), by_end);
    ARRAY_FOR_EACH (finding, keyed->closed)
        *RING_ADD(keyed->total->complete) = *finding;
    keyed->closed.count = 0;
}

int keyed_decide(struct keyed *keyed, struct span span, struct error *error)
{
    int status = 0;

    keyed->span = span;
    keyed->skew_ns = tally_skew_sought(keyed->total);
    keyed->viewed = keyed->open.count = 0;
    for (size_t i = 0; i < keyed->keys.busy.count && !status; i++)
        status = decide_key(keyed, keyed->keys.busy.items[i], error);
    if (!status && keyed->blank) {
        status = decide_view(keyed, NULL, keyed->blank, error);
        tally_advance(keyed->blank, time_add(span.to_ns, 1));
    }
    hand_over(keyed);
    if (!status && span.to_ns < TIME_MAX) {
        keyed->next_floor_ns = find_next_floor(keyed);
        settle(keyed, keyed->next_floor_ns);
    }
    return status;
}

int64_t keyed_next_floor(const struct keyed *keyed)
{
    return keyed->next_floor_ns;
}

void keyed_finish(struct keyed *keyed)
{
    ARRAY_FOR_EACH (each, keyed->keys.busy) {
        struct key *key = *each;

        meet(keyed, key);
        if (!key->tally)
            continue;
        if (keyed->total->goal == GOAL_FINDINGS || !key->tally->open)
            tally_finish(key->tally);
        gather(keyed, key->tally);
    }
    keyed->open.count = 0;
    hand_over(keyed);
}

uint64_t keyed_overlap(const struct keyed *keyed)
{
    uint64_t events = BUSY_KEY_EVENTS * keyed->keys.busy.count + VIEWED_KEY_EVENTS * keyed->viewed;

    if (keyed->viewed)
        events +=
            timeline_census(keyed->keys.timeline, keyed->sieve->one_off_floor_ns, keyed->span.from_ns).events;
    return events;
}

const struct finding *keyed_open_finding(const struct keyed *keyed, size_t number)
{
    return number < keyed->open.count ? keyed->open.items[number] : NULL;
}

void keyed_mark_strings(const struct keyed *keyed)
{
    keys_mark_strings(&keyed->keys);
}

void keyed_free(struct keyed *keyed)
{
    if (!keyed)
        return;
    ARRAY_FOR_EACH (key, keyed->keys.busy)
        delete_tally((*key)->tally);
    delete_tally(keyed->blank);
    keys_free(&keyed->keys);
    view_free(&keyed->view);
    horizon_free(&keyed->horizon);
    ARRAY_FREE(keyed->closed);
    ARRAY_FREE(keyed->open);
    free(keyed);
}
