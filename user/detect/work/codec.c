/* Both forms are a tag of eight bytes with the version in it, varints, and a hash of all that. */
#include "detect/work/codec.h"

#include "base/hash.h"

enum {
    TAG_SIZE = 8,
    SEAL_SIZE = 8,
};

static const char JOB_TAG[TAG_SIZE + 1] = "hlcjob02";
static const char ANSWER_TAG[TAG_SIZE + 1] = "hlcans01";

static void seal(struct bytes *out, size_t start)
{
    bytes_add_u64(out, hash_bytes(out->items + start, out->count - start));
}

static int unseal(const uint8_t *bytes, size_t size, const char *tag, struct cursor *body,
                  struct error *error)
{
    const char *what = tag == JOB_TAG ? "job" : "answer";

    if (size < TAG_SIZE + SEAL_SIZE || memcmp(bytes, tag, TAG_SIZE) != 0)
        return error_set(error, EBADMSG,
                         "this is no %s of this version; run the same hlctrace as monitor and as worker",
                         what);

    struct cursor end = cursor_over(bytes + size - SEAL_SIZE, SEAL_SIZE);

    if (cursor_u64(&end) != hash_bytes(bytes, size - SEAL_SIZE))
        return error_set(error, EBADMSG, "the %s is damaged: it fails its checksum", what);
    *body = cursor_over(bytes + TAG_SIZE, size - TAG_SIZE - SEAL_SIZE);
    return 0;
}

/* How many items follow. Each takes at least a byte, which bounds what can be allocated for them. */
static size_t read_count(struct cursor *in)
{
    return cursor_below(in, cursor_left(in) + 1);
}

/* A time that is not before `previous`. */
static int64_t read_later(struct cursor *in, int64_t previous)
{
    int64_t time_ns = (int64_t)((uint64_t)previous + cursor_varint(in));

    in->failed |= time_ns < previous;
    return time_ns;
}

static void write_later(struct bytes *out, int64_t previous, int64_t time_ns)
{
    bytes_add_varint(out, (uint64_t)time_ns - (uint64_t)previous);
}

static void write_lane(const struct window *window, size_t lane, bool has_values, struct bytes *out)
{
    struct state previous = {TIME_MIN, TIME_MIN, .row = ID_NONE};

    for (uint32_t at = window_bottom(window, lane); at <= window_top(window, lane); at++) {
        const struct state *state = &window->states.items[at];
        bool changes = has_values && state->row != previous.row;

        write_later(out, previous.first_ns, state->first_ns);
        write_later(out, previous.last_ns, state->last_ns);
        bytes_add_varint(out, state->events - previous.events);
        bytes_add_varint(out, state->rank);
        bytes_add_varint(out, (uint64_t)state->edge_count << 1 | changes);
        for (uint32_t i = 0; i < state->edge_count; i++)
            bytes_add_varint(out, window->edges.items[state->first_edge + i]);
        for (size_t slot = 0; changes && slot < window->slot_count; slot++)
            bytes_add_signed(out, (uint64_t)window_row(window, at)[slot]);
        previous = *state;
    }
}

void codec_write_job(const struct job *job, struct bytes *out)
{
    const struct binding *binding = job->binding;
    size_t start = out->count, length = strlen(binding->predicate->text);

    bytes_add(out, JOB_TAG, TAG_SIZE);
    bytes_add_varint(out, job->engine);
    bytes_add_varint(out, job->goal);
    write_later(out, TIME_MIN, job->span.floor_ns);
    write_later(out, job->span.floor_ns, job->span.from_ns);
    write_later(out, job->span.from_ns, job->span.to_ns);
    write_later(out, 0, job->skew_ns);
    write_later(out, 0, job->timeout_ns);
    bytes_add_varint(out, job->itemized);
    bytes_add_varint(out, job->follows);
    bytes_add_signed(out, (uint64_t)job->earlier_to_ns);
    write_later(out, 0, job->earlier_skew_ns);
    bytes_add_varint(out, length);
    bytes_add(out, binding->predicate->text, length);
    bytes_add_varint(out, binding->process_count);
    for (size_t role = 0; role < binding->predicate->roles.count; role++) {
        bytes_add_varint(out, binding->members[role].processes.count);
        ARRAY_FOR_EACH (process, binding->members[role].processes)
            bytes_add_varint(out, *process);
    }
    bytes_add_varint(out, binding->root != binding->predicate->root);
    for (size_t lane = 0; lane < window_lane_count(&job->window); lane++)
        bytes_add_varint(out, window_top(&job->window, lane) - window_bottom(&job->window, lane));
    for (size_t lane = 0; lane < window_lane_count(&job->window); lane++)
        write_lane(&job->window, lane, lane < binding->process_count, out);
    seal(out, start);
}

static void read_state(struct cursor *in, struct job *job, uint32_t lane)
{
    struct window *window = &job->window;
    uint32_t bottom = window_bottom(window, lane), top = window_top(window, lane);
    bool first = window->states.count == bottom, has_values = lane < job->binding->process_count;
    struct state state =
        first ? (struct state){TIME_MIN, TIME_MIN, .lane = lane} : ARRAY_LAST(window->states);

    state.first_ns = read_later(in, state.first_ns);
    state.last_ns = read_later(in, state.last_ns);
    state.events += cursor_varint(in);
    state.rank = (uint32_t)cursor_below(in, UINT32_MAX);

    uint64_t shape = cursor_below(in, first ? 2 : job->engine == ENGINE_PAPER ? 4 : 2 * cursor_left(in));
    bool changes = shape & 1;

    /* Only a whole window has states that change nothing. */
    in->failed |= changes ? !has_values : has_values && (first || job->engine != ENGINE_PAPER);
    state.first_edge = (uint32_t)window->edges.count;
    state.edge_count = (uint32_t)(shape >> 1);
    for (uint32_t i = 0; i < state.edge_count && !in->failed; i++) {
        uint32_t needed = (uint32_t)cursor_below(in, ARRAY_LAST(window->lane_starts));

        in->failed |= needed >= bottom && needed <= top;
        ARRAY_PUSH(window->edges, needed);
    }
    if (changes) {
        for (size_t slot = 0; slot < window->slot_count; slot++)
            ARRAY_PUSH(window->rows, (int64_t)cursor_signed(in));
        state.row = (uint32_t)window->row_count++;
    }
    ARRAY_PUSH(window->states, state);
}

static void read_window(struct cursor *in, struct job *job)
{
    struct window *window = &job->window;
    size_t lanes = job->binding->process_count + (job->engine != ENGINE_PAPER), total = 0;

    window_clear(window, job->binding->slot_count);
    for (size_t lane = 0; lane < lanes && !in->failed; lane++) {
        ARRAY_PUSH(window->lane_starts, (uint32_t)total);
        total += read_count(in) + 1;
        in->failed |= total > cursor_left(in);
    }
    ARRAY_PUSH(window->lane_starts, (uint32_t)total);
    for (uint32_t lane = 0; lane < lanes && !in->failed; lane++)
        while (window->states.count <= window_top(window, lane) && !in->failed)
            read_state(in, job, lane);
}

static int read_predicate(struct cursor *in, struct job *job, struct predicate **predicate,
                          struct error *error)
{
    struct cursor part = cursor_take(in, cursor_varint(in));
    char *text = xstrndup((const char *)part.at, cursor_left(&part));
    int status = predicate_parse(text, predicate, error);

    free(text);
    if (status)
        return status;
    job->binding = binding_new(*predicate, cursor_below(in, CATALOG_PROCESSES_MAX + 1));
    for (size_t role = 0; role < (*predicate)->roles.count; role++)
        for (size_t left = read_count(in); left && !in->failed; left--)
            ARRAY_PUSH(job->binding->members[role].processes, (uint32_t)cursor_below(in, UINT32_MAX));
    if (cursor_below(in, 2))
        job->binding->root = (*predicate)->certain_root;
    return binding_seal(job->binding, error);
}

int codec_read_job(const uint8_t *bytes, size_t size, struct job *job, struct predicate **predicate,
                   struct error *error)
{
    struct cursor in;
    int status = unseal(bytes, size, JOB_TAG, &in, error);

    if (status)
        return status;
    if (size > INT32_MAX)
        return error_set(error, E2BIG, "the job is larger than 2 GiB, which is the limit");
    *job = (struct job){.engine = (enum engine)cursor_below(&in, ENGINE_PAPER + 1)};
    job->goal = (enum detector_goal)cursor_below(&in, GOAL_MARGIN + 1);
    job->span.floor_ns = read_later(&in, TIME_MIN);
    job->span.from_ns = read_later(&in, job->span.floor_ns);
    job->span.to_ns = read_later(&in, job->span.from_ns);
    job->skew_ns = read_later(&in, 0);
    job->timeout_ns = read_later(&in, 0);
    job->itemized = cursor_below(&in, 2);
    job->follows = cursor_below(&in, 2);
    job->earlier_to_ns = (int64_t)cursor_signed(&in);
    job->earlier_skew_ns = read_later(&in, 0);
    status = read_predicate(&in, job, predicate, error);
    if (!status) {
        read_window(&in, job);
        if (!in.failed && !cursor_left(&in))
            return 0;
        status = error_set(error, EBADMSG, "its window is malformed");
    }
    error_prefix(error, "the job cannot be solved: ");
    job_free(job);
    predicate_free(*predicate);
    *predicate = NULL;
    return status;
}

void codec_write_answer(uint64_t id, const struct answer *answer, struct bytes *out)
{
    size_t start = out->count;

    bytes_add(out, ANSWER_TAG, TAG_SIZE);
    bytes_add_u64(out, id);
    bytes_add_varint(out, answer->undecided);
    bytes_add_signed(out, (uint64_t)answer->undecided_from_ns);
    bytes_add_varint(out, answer->solver_calls);
    bytes_add_varint(out, answer->runs.count);
    ARRAY_FOR_EACH (run, answer->runs) {
        bytes_add_signed(out, (uint64_t)run->from_ns);
        write_later(out, run->from_ns, run->best_to_ns);
        write_later(out, run->best_to_ns, run->to_ns);
        bytes_add_signed(out, (uint64_t)run->best_from_ns);
    }
    ARRAY_FOR_EACH (events, answer->events)
        bytes_add_varint(out, *events);
    seal(out, start);
}

int codec_answer_id(const uint8_t *bytes, size_t size, uint64_t *id, struct error *error)
{
    struct cursor in;
    int status = unseal(bytes, size, ANSWER_TAG, &in, error);

    if (!status)
        *id = cursor_u64(&in);
    return status;
}

static void read_runs(struct cursor *in, const struct job *job, struct answer *answer)
{
    int64_t earliest_ns = job->goal == GOAL_MARGIN ? job->span.floor_ns : job->span.from_ns;

    for (size_t left = read_count(in); left && !in->failed; left--) {
        struct run run = {.from_ns = (int64_t)cursor_signed(in)};

        run.best_to_ns = read_later(in, run.from_ns);
        run.to_ns = read_later(in, run.best_to_ns);
        run.best_from_ns = (int64_t)cursor_signed(in);
        in->failed |= run.from_ns < earliest_ns || run.to_ns > job->span.to_ns ||
                      run.best_from_ns < job->span.floor_ns || run.best_from_ns > run.best_to_ns ||
                      time_sub(run.best_to_ns, run.best_from_ns) > job->skew_ns;
        earliest_ns = run.to_ns;
        ARRAY_PUSH(answer->runs, run);
    }
    for (size_t left = answer->runs.count * job->binding->process_count; left && !in->failed; left--)
        ARRAY_PUSH(answer->events, cursor_varint(in));
}

int codec_read_answer(const uint8_t *bytes, size_t size, const struct job *job, struct answer *answer,
                      struct error *error)
{
    struct cursor in;
    int status = unseal(bytes, size, ANSWER_TAG, &in, error);

    if (status)
        return status;
    cursor_u64(&in);
    *answer = (struct answer){.undecided = cursor_below(&in, 2)};
    answer->undecided_from_ns = (int64_t)cursor_signed(&in);
    answer->solver_calls = cursor_varint(&in);
    ARRAY_RESERVE(answer->events, 1);
    read_runs(&in, job, answer);
    if (!in.failed && !cursor_left(&in) &&
        (!answer->undecided ||
         (answer->undecided_from_ns >= job->span.from_ns && answer->undecided_from_ns <= job->span.to_ns)))
        return 0;
    answer_free(answer);
    return error_set(error, EBADMSG, "the answer does not fit the job that it names");
}
